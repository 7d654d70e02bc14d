"""The attributes of secr's objects: those that are read, those that change the model, and the rest."""

from collections.abc import Mapping

from secrjax.errors import DataError
from secrjax.io import account
from secrjax.io.problems import omit
from secrjax.io.tables.r_values import RValue

_STRUCTURE = ("class", "dim", "names")
# What secr works out from the rest of an object, or keeps as a record of how it was made.
_DERIVED = (
    "spacex spacey spacing area meanSD boundingbox type polygon poly.habitat inject.time sessionlabels seed "
    "detectpar detectfn popn cluster clustertrap centres polyID searchcell vertices out.attrs markocc "
    "telemetrytype pdotmin npersession nocc"
)
_CHANGE_THE_MODEL = {
    "Tu": "sightings of unmarked animals",
    "Tm": "sightings of marked animals that were not identified",
    "Tn": "sightings of animals whose mark could not be seen",
    "markocc": "occasions of sighting without marking",
    "telemetryxy": "the fixes of telemetry",
    "xylist": "the fixes of telemetry",
    "telemetrytype": "the use of telemetry",
    "nontarget": "traps that were taken by other species or disturbed",
    "signalframe": "the strengths of signals",
    "cutval": "a threshold of signal strength",
    "detectedXY": "the place of each detection within a polygon or transect",
    "n.mash": "clusters that were laid on top of each other by mash()",
    "SLDF": "the lines of a linear habitat",
    "graph": "the network of a linear habitat",
}
_NEUTRAL = {"markocc": {"1", "1.0", "True"}, "telemetrytype": {"none"}}


def enter_attributes(value: RValue, source: str, holds: str, read: Mapping[str, str]) -> None:
    """Put an object's attributes in the account, with the roles of those that were `read`.

    One that changes secr's model and was not read is an error, and an unknown one draws a warning.
    """
    entry, faults = account.entry(source, holds), []
    for name, attribute in value.attributes().items():
        if name in _STRUCTURE:
            continue
        entry.names[name] = name
        if name in read:
            entry.roles[name] = read[name]
        elif name in _CHANGE_THE_MODEL and not _is_neutral(name, attribute):
            faults.append(
                f'{source}: the attribute "{name}" holds {_CHANGE_THE_MODEL[name]}, which cannot be read '
                "from an R object. A fit without it would be of another model; if that is meant, remove it "
                "in R."
            )
        elif name not in (*_DERIVED.split(), *_CHANGE_THE_MODEL):
            omit(f'{source}: the attribute "{name}" of the {holds} was not read.')
    if faults:
        raise DataError(*faults)


def _is_neutral(name: str, attribute: RValue) -> bool:
    if attribute.node.info.type.name == "VEC":
        return not attribute.items()
    return set(map(str, attribute.array().ravel())) <= _NEUTRAL.get(name, set())
