"""The three places where secr 5.5.0 differs in mark-resight and telemetry, each on one large survey.

    python benchmarks/secr_biases.py [marking] [proximity] [concurrent]

The surveys are drawn here, animal by animal, with none of the package's code. secr fits them through
secr_biases.R, where R is installed. docs/from-secr.md has the figures.
"""

import shutil
import subprocess
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from scipy.spatial.distance import cdist

import secrjax as sj

SIGMA = 25.0


def ground(side, spacing, detector, buffer, step):
    traps = sj.Traps(sj.make_grid(side, side, spacing).xy, detector)
    return traps, sj.make_mask(traps, buffer=buffer, spacing=step)


def nearness(mask, count, traps, rng):
    """Centres spread evenly over the mask, and the half-normal from each to each detector."""
    centres = mask.xy[rng.integers(len(mask), size=count)] + mask.spacing * (rng.random((count, 2)) - 0.5)
    return centres, np.exp(-cdist(centres, traps.xy, "sqeuclidean") / 2 / SIGMA**2)


def survey(traps, counts, kept, **more):
    """`counts` are by animal, occasion and detector."""
    rows = np.argwhere(counts[kept])
    detections = np.column_stack([rows, counts[kept][tuple(rows.T)]])
    return sj.Capthist(
        (sj.Session("1", traps, counts.shape[1], tuple(np.flatnonzero(kept)), detections, **more),)
    )


def marking(rng):
    """One occasion of marking and four of sighting, all at count detectors."""
    (traps, mask), truth = ground(4, 40, "count", 100, 20), {"D": 1000, "lambda0": 0.3, "sigma": SIGMA}
    near = nearness(mask, rng.poisson(truth["D"] * mask.area), traps, rng)[1]
    counts = rng.poisson(truth["lambda0"] * near[:, None].repeat(5, axis=1))
    marked, roles = counts[:, 0].any(axis=1), np.array([1, 0, 0, 0, 0])
    sightings = sj.Sightings(roles, unmarked=counts[~marked].sum(axis=0).T)
    return survey(traps, counts, marked, sightings=sightings), mask, truth, {"detectfn": "HHN"}


def proximity(rng):
    """Sightings alone, 0 or 1, of 8 known marks among many animals. Detection is fixed at the truth."""
    (traps, mask), truth = ground(24, 75, "proximity", 100, 25), {"D": 7.7, "g0": 0.3, "sigma": SIGMA}
    one = sj.Traps([[0, 0]], "proximity")
    disc = sj.make_mask(one, buffer=6 * SIGMA, spacing=5)
    chance = truth["g0"] * nearness(disc, 2_000_000, one, rng)[1]
    shape = truth["g0"] * np.exp(-(disc.xy**2).sum(axis=1) / 2 / SIGMA**2)
    means = (rng.random(chance.shape) < chance).mean(), shape.mean(), -np.log1p(-shape).mean()
    drawn, chances, hazards = truth["D"] * disc.area * np.array(means)
    print(
        f"animals seen at a detector: {drawn:.3f} drawn, {chances:.3f} by chances, {hazards:.3f} by hazards"
    )
    near = nearness(mask, round(truth["D"] * mask.area), traps, rng)[1]
    counts = np.stack([rng.random(near.shape) < truth["g0"] * near for _ in range(6)], axis=1)
    marked = np.arange(len(near)) < 8
    sightings = sj.Sightings(np.zeros(6), unmarked=1 * counts[~marked].any(axis=0).T)
    return (
        survey(traps, counts, marked, sightings=sightings),
        mask,
        truth,
        {"fixed": {"g0": 0.3, "sigma": SIGMA}},
    )


def concurrent(rng):
    """A fifth of all the animals wear collars, which give three fixes each."""
    (traps, mask), truth = ground(4, 40, "proximity", 100, 16), {"D": 500, "lambda0": 0.1, "sigma": SIGMA}
    centres, near = nearness(mask, rng.poisson(truth["D"] * mask.area), traps, rng)
    counts = rng.poisson(truth["lambda0"] * near[:, None].repeat(4, axis=1)) > 0
    collared = np.flatnonzero(rng.random(len(near)) < 0.2)
    animal = np.repeat(np.arange(len(collared)), 3)
    fixes = sj.Telemetry(tuple(collared), animal, rng.normal(centres[collared][animal], SIGMA))
    return survey(traps, counts, counts.any(axis=(1, 2)), telemetry=fixes), mask, truth, {"detectfn": "HHN"}


def by_secr(name, data, mask, truth):
    with tempfile.TemporaryDirectory() as folder:
        sj.write_capthist(data, Path(folder, "captures.txt"), Path(folder, "traps.txt"))
        np.savetxt(Path(folder, "mask.txt"), mask.xy)
        script = Path(__file__).with_suffix(".R").resolve()
        given = map(str, [script, name, mask.spacing, *truth.values()])
        done = subprocess.run(["Rscript", *given], cwd=folder, capture_output=True, text=True, check=False)
    if done.returncode:
        sys.exit(done.stderr[-2000:])
    return dict(zip(truth, map(float, done.stdout.split()[-3:]), strict=True))


def main(names):
    for scenario in (one for one in (marking, proximity, concurrent) if one.__name__ in names or not names):
        data, mask, truth, options = scenario(np.random.default_rng(1))
        counted = {"c_hat": "estimate"} if data.sessions[0].sightings else {}
        with warnings.catch_warnings(action="ignore", category=sj.FitWarning):
            ours = sj.fit(data, mask=mask, **options).predict()
            errors = sj.fit(data, mask=mask, **options, **counted).predict()["se"]
        theirs = by_secr(scenario.__name__, data, mask, truth) if shutil.which("Rscript") else {}
        print(scenario.__name__, data.summary().iloc[0].to_dict())
        for name, true in truth.items():
            secrjax, secr = ours.loc[name, "estimate"] / true - 1, theirs.get(name, np.nan) / true - 1
            print(
                f"  {name}: secrjax {secrjax:+.1%}, secr {secr:+.1%}, se {errors[name] / true:.1%}",
                flush=True,
            )


if __name__ == "__main__":
    main(sys.argv[1:])
