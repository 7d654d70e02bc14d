"""Searches, signals, capped and mixed detectors as their papers write them, one detection at a time.

It shares no code with the package. A polygon is a fan of signed triangles from the centre, each with a
product rule, and C comes from adaptive quadrature. A model is `real(coefficients, context)`, as in
`tests/literal.py`.
"""

import math
from collections import Counter
from functools import cache
from itertools import pairwise
from types import SimpleNamespace

import numpy as np
import shapely
from scipy import integrate, stats

NODES, WEIGHTS = np.polynomial.legendre.leggauss(40)
NODES, WEIGHTS = (NODES + 1) / 2, WEIGHTS / 2
RIVALS = {"multi": "multi", "single": "multi", "polygonX": "polygonX", "transectX": "transectX"}


def shape(detectfn, d, sigma, z=None, w=None):
    match detectfn:
        case "HN" | "HHN":
            return np.exp(-(d**2) / (2 * sigma**2))
        case "EX" | "HEX":
            return np.exp(-d / sigma)
        case "HR" | "HHR":
            return -np.expm1(-((d / sigma) ** -z))
        case "CHN":
            return -np.expm1(z * np.log1p(-np.exp(-(d**2) / (2 * sigma**2))))
        case "WEX":
            return np.exp(-np.maximum(d - w, 0) / sigma)
        case "ANN" | "HAN":
            return np.exp(-((d - w) ** 2) / (2 * sigma**2))
        case "CLN":
            v = math.log(1 + z**2 / sigma**2)
            return stats.lognorm.sf(d, math.sqrt(v), scale=sigma * math.exp(-v / 2))
        case "CG" | "HCG":
            return stats.gamma.sf(d, z, scale=sigma / z)
        case "HVP":
            return np.exp(-((d / sigma) ** z))


@cache
def extent(detectfn, is_area, **real):
    def integrand(r):
        return (2 * math.pi * r if is_area else 2) * shape(detectfn, r, **real)

    sigma = real["sigma"]
    return sum(integrate.quad(integrand, *ends)[0] for ends in pairwise([0, sigma, 5 * sigma, np.inf]))


def integral(f, geometry, cells):
    """Of f(distance from each cell) over a polygon, or along a line."""
    total = np.zeros(len(cells))
    for part in shapely.get_parts(geometry):
        paths = [part.exterior, *part.interiors] if part.area else [part]
        for number, path in enumerate(paths):
            for start, end in pairwise(np.array((path if part.area else path.segmentize(8)).coords)):
                r = np.linalg.norm(start + NODES[:, None] * (end - start) - cells[:, None], axis=2)
                if not part.area:
                    total += np.linalg.norm(end - start) * f(r) @ WEIGHTS
                    continue
                (x0, y0), (x1, y1) = (start - cells).T, (end - cells).T
                sign = 1 if path.is_ccw == (number == 0) else -1
                total += sign * (x0 * y1 - x1 * y0) * (f(r[..., None] * NODES) @ (NODES * WEIGHTS) @ WEIGHTS)
    return total


class Survey:
    """One session on its mask."""

    def __init__(self, spec, coefficients, session, number, mask):
        self.spec, self.coefficients, self.session, self.number, self.cells = (
            spec,
            coefficients,
            session,
            number,
            mask.xy,
        )
        x = (mask.xy[:, 0] - mask.xy[:, 0].mean()) / mask.xy[:, 0].std(ddof=1)
        self.mass = (
            mask.cell_area
            * spec.density(coefficients, SimpleNamespace(x=x, session=number))
            * np.ones(len(x))
        )
        traps = session.traps
        self.types = np.broadcast_to(np.atleast_2d(np.array(traps.detector)), (len(traps), session.occasions))
        self.shapes = [one and shapely.from_wkt(one) for one in traps.shapes or [None] * len(traps)]
        rows = np.repeat(session.detections, session.detections[:, 3], axis=0)
        extras = session.signals if session.positions is None else session.positions
        self.histories = [[] for _ in session.animals]
        for place, (animal, t, k, _) in enumerate(rows.tolist()):
            self.histories[animal].append((t, k, None if extras is None else extras[place]))
        self.anyone = {(t, k) for history in self.histories for t, k, _ in history}
        self.searched = cache(self.searched)

    def searched(self, k, **real):
        whole = integral(lambda r: shape(self.spec.detectfn, r, **real), self.shapes[k], self.cells)
        return np.maximum(whole, 1e-25)

    def real(self, history, t, k, u):
        own = [(s, j) for s, j, _ in history if s < t]
        covariates = {name: values[k] for name, values in self.session.traps.covariates.items()}
        context = {
            "b": bool(own),
            "bk": any(j == k for _, j in own),
            "k": any((s, k) in self.anyone for s in range(t)),
            "K": (t - 1, k) in self.anyone,
            "kind": self.types[k, t],
        }
        return self.spec.real(
            self.coefficients, SimpleNamespace(t=t, u=u, session=self.number, **context | covariates)
        )

    def distance(self, point):
        return np.linalg.norm(self.cells - point, axis=1)

    def detector(self, history, t, k, u):
        """Its hazard, and the density of the positions of the animal's finds there."""
        name, real = self.spec.detectfn, self.real(history, t, k, u)
        intercept, effort = real.pop("intercept"), self.session.effort[t, k]
        if self.shapes[k] is None:
            value = intercept * shape(name, self.distance(self.session.traps.xy[k]), **real)
            return effort * (value if name[0] == "H" and len(name) == 3 else -np.log1p(-value)), 1
        finds = [xy for s, j, xy in history if (s, j) == (t, k)]
        whole = self.searched(k, **real)
        hazard = effort * intercept * whole / extent(name, self.shapes[k].area > 0, **real)
        return hazard, math.prod(shape(name, self.distance(xy), **real) / whole for xy in finds)

    def microphone(self, history, k, u):
        real, d = self.real(history, 0, k, u), self.distance(self.session.traps.xy[k])
        mean = real["beta0"] + real["beta1"] * d
        if self.spec.detectfn == "SSS":
            d = np.maximum(d, 1)
            mean = real["beta0"] + real["beta1"] * (d - 1) - 20 * np.log10(d)
        heard = [signal for _, j, signal in history if j == k]
        normal = stats.norm(mean, real["sdS"])
        return normal.pdf(heard[0]) if heard else normal.cdf(self.session.traps.threshold)

    def occasion(self, history, t, u):
        probability, totals, winners = 1.0, Counter(), {}
        for k, kind in enumerate(self.types[:, t]):
            if not self.session.effort[t, k]:
                continue
            if kind == "signal":
                probability *= self.microphone(history, k, u)
                continue
            h, places = self.detector(history, t, k, u)
            y = sum((s, j) == (t, k) for s, j, _ in history)
            if kind in RIVALS:
                totals[RIVALS[kind]] += h
                winners |= {RIVALS[kind]: h * places} if y else {}
            elif kind == "capped":
                p = h * -np.expm1(-self.mass @ h) / (self.mass @ h)
                probability *= p if y else 1 - p
            elif kind == "proximity" or self.spec.size:
                size = 1 if kind == "proximity" else self.spec.size
                probability *= math.comb(size, y) * (-np.expm1(-h)) ** y * np.exp(-h) ** (size - y) * places
            else:
                probability *= np.exp(-h) * h**y / math.factorial(y) * places
        for kind, total in totals.items():
            probability *= -np.expm1(-total) * winners[kind] / total if kind in winners else np.exp(-total)
        return probability

    def history(self, history, occasions):
        """Its probability at each cell, over the latent classes."""
        return sum(
            weight * math.prod(self.occasion(history, t, u) for t in range(occasions))
            for u, weight in enumerate(self.spec.weights(self.coefficients))
        )

    def expected(self):
        """The number of animals detected."""
        return self.mass @ (1 - self.history([], self.session.occasions))

    def log_likelihood(self):
        session, n, expected = self.session, len(self.histories), self.expected()
        total = stats.poisson.logpmf(n, expected) if self.spec.form == "poisson" else 0.0
        for history, died in zip(self.histories, session.died, strict=True):
            occasions = history[-1][0] + 1 if died else session.occasions
            total += math.log(self.mass @ self.history(history, occasions) / expected)
        if session.positions is None and session.signals is None:
            alike = Counter(
                (tuple(one), died) for one, died in zip(self.histories, session.died, strict=True)
            )
            total += math.lgamma(n + 1) - sum(math.lgamma(count + 1) for count in alike.values())
        return total


def log_likelihood(spec, coefficients, capthist, mask):
    return sum(
        Survey(spec, coefficients, session, number, mask).log_likelihood()
        for number, session in enumerate(capthist.sessions)
    )
