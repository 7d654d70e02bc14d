"""The public surface, which every later release keeps.

`fixtures/public.txt` lists it. A line there may gain an optional keyword, and must not change otherwise.
"""

import inspect
from pathlib import Path

import secrjax as sj
from secrjax.api.closed import ClosedSet
from secrjax.cli.main import main
from secrjax.closed.fit import ClosedFit
from secrjax.inference.bootstrap import Bootstrap
from secrjax.inference.devices import COMPUTE_OPTIONS
from secrjax.inference.goodness import GoodnessOfFit
from secrjax.inference.likelihood import Likelihood
from secrjax.openpop.fit import JollySeberFit, PradelFit, RobustFit
from secrjax.spatial.fit import SpatialFit

RESULTS = [
    SpatialFit,
    ClosedFit,
    JollySeberFit,
    PradelFit,
    RobustFit,
    Likelihood,
    Bootstrap,
    GoodnessOfFit,
    ClosedSet,
]


def public():
    """Functions and classes, and the classes' own methods and properties, by name."""
    found = {name: getattr(sj, name) for name in sj.__all__ if name != "plot"}
    found |= {f"plot.{name}": getattr(sj.plot, name) for name in sj.plot.__all__}
    found |= {one.__name__: one for one in RESULTS}
    for name, owner in list(found.items()):
        members = vars(owner).items() if inspect.isclass(owner) else ()
        routines = {key: one for key, one in members if inspect.isfunction(one) or isinstance(one, property)}
        found |= {f"{name}.{key}": one for key, one in routines.items() if not key.startswith("_")}
    return found


def described(name, thing):
    if isinstance(thing, property) or thing is sj.Fit:
        return name
    if inspect.isclass(thing) and issubclass(thing, Exception):
        return f"{name} < {', '.join(base.__name__ for base in thing.__bases__)}"
    if thing in RESULTS:
        fields = [key for key in inspect.get_annotations(thing) if not key.startswith("_")]
        return " ".join([name, *fields])
    bare = [one.replace(annotation=one.empty) for one in inspect.signature(thing).parameters.values()]
    return f"{name}{inspect.Signature(bare)}"


def surface():
    lines = [described(name, thing) for name, thing in sorted(public().items())]
    defaults = {name: getattr(sj.Model(), name) for name in inspect.get_annotations(sj.Model)}
    lines += [f"Model: {name}={value!r}" for name, value in defaults.items()]
    lines += [f"compute: {' '.join(COMPUTE_OPTIONS)}"]
    for name, command in sorted(main.commands.items()):
        lines.append(f"secrjax {name} {' '.join(flag for one in command.params for flag in one.opts)}")
    return lines


def test_the_public_surface_is_the_one_listed():
    listed = Path(__file__).with_name("fixtures") / "public.txt"
    assert surface() == listed.read_text(encoding="utf-8").splitlines()


def test_every_public_name_has_a_docstring():
    assert [name for name, thing in public().items() if not thing.__doc__] == []
