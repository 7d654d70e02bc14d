"""Mark-resight and telemetry written out animal by animal and occasion by occasion."""

from collections import Counter

import numpy as np
from scipy import stats
from scipy.spatial.distance import cdist
from scipy.special import gammaln


def shape(distance, sigma, detectfn):
    return np.exp(-distance / sigma if detectfn == "HEX" else -(distance**2) / 2 / sigma**2)


class Literal:
    """One session. `lambda0` and `read` are by occasion, and `density` by cell; each may be one number."""

    def __init__(self, session, mask, density, lambda0, sigma, read=1.0, detectfn="HHN", ranging=None):
        self.session, self.mask, self.detectfn, self.ranging = session, mask, detectfn, ranging or sigma
        size = (session.occasions, len(session.traps))
        self.roles = session.sightings.marking_occasions if session.sightings else np.ones(size[0], int)
        self.types = np.broadcast_to(np.reshape(session.traps.detector, (-1, 1)), size)
        self.read, self.alone = np.broadcast_to(read, size[0]), 1 not in self.roles
        nearness = shape(cdist(session.traps.xy, mask.xy), sigma, detectfn)
        self.hazard = (np.reshape(lambda0, (-1, 1)) * session.effort)[..., None] * nearness
        self.animals = np.broadcast_to(density, len(mask)) * mask.cell_area
        share = mask.covariates.get("marking", np.ones(len(mask)))
        self.share = share / share.sum()
        self.histories = np.zeros((len(session.animals), *size))
        self.histories[tuple(session.detections[:, :3].T)] = session.detections[:, 3]

    def chance(self, history):
        total, marked = np.ones(len(self.mask)), self.alone
        for record, hazard, role, kind, read in zip(
            history, self.hazard, self.roles, self.types[:, 0], self.read, strict=True
        ):
            if role == -1 or (role == 0 and not marked):
                continue
            read, marked, every = read if role == 0 else 1, marked or record.any(), hazard.sum(axis=0)
            if kind == "multi":
                total *= -np.expm1(-every) * (record @ hazard) / every if record.any() else np.exp(-every)
            elif kind == "count":
                total *= stats.poisson.pmf(record[:, None], read * hazard).prod(axis=0)
            else:
                seen = -read * np.expm1(-hazard)
                total *= np.where(record[:, None], seen, 1 - seen).prod(axis=0)
        return total

    @property
    def missed(self):
        return self.chance(np.zeros(self.types.shape))

    def fixes(self, name):
        telemetry = self.session.telemetry
        own = telemetry.xy[telemetry.animal == telemetry.animals.index(name)]
        each = shape(cdist(own, self.mask.xy), self.ranging, self.detectfn) / (2 * np.pi * self.ranging**2)
        return each.prod(axis=0)

    def of_histories(self):
        session, count = self.session, len(self.histories)
        matched = (
            session.telemetry.animals if session.telemetry and session.telemetry.type != "independent" else ()
        )
        weights = self.share if self.alone else self.animals
        total = -sum(
            gammaln(times + 1) for times in Counter(one.tobytes() for one in self.histories).values()
        )
        for name, history in zip(session.animals, self.histories, strict=True):
            total += np.log(weights @ (self.chance(history) * (self.fixes(name) if name in matched else 1)))
        if not self.alone:
            return total - self.animals @ (1 - self.missed)
        return total + gammaln(count + 1) + count * np.log(self.marks / count)

    @property
    def marks(self):
        known = self.session.sightings.known_marks
        return len(self.histories) / (1 if known else self.share @ (1 - self.missed))

    def of_collars(self):
        telemetry = self.session.telemetry
        apart = telemetry.type == "independent"
        weights = self.animals * (1 if apart else self.missed)
        others = [name for name in telemetry.animals if apart or name not in self.session.animals]
        return sum(np.log(weights @ self.fixes(name) / weights.sum()) for name in others)

    def means(self, name):
        """By detector and occasion; and where there is a count."""
        means = np.zeros(self.types.shape)
        for occasion in np.flatnonzero(self.roles == (-1 if name == "unresolved" else 0)):
            before = self.hazard[:occasion][self.roles[:occasion] == 1].sum(axis=(0, 1))
            marked = self.marks * self.share if self.alone else self.animals * -np.expm1(-before)
            number = {
                "unmarked": self.animals - marked,
                "unidentified": marked * (1 - self.read[occasion]),
                "unresolved": self.animals,
            }[name]
            hazard = self.hazard[occasion]
            means[occasion] = (hazard if self.types[occasion, 0] == "count" else -np.expm1(-hazard)) @ number
        return means.T

    def of_counts(self, name):
        counts, means = getattr(self.session.sightings, name), self.means(name)
        axes, binary = tuple(range(counts.ndim, 2)), (self.types.T == "proximity") & (means > 0)
        sums = np.where(binary, -np.expm1(-means), means).sum(axis=axes)
        trials, all_binary = binary.sum(axis=axes), binary.sum(axis=axes) == (means > 0).sum(axis=axes)
        binomial = stats.binom.logpmf(counts, trials, sums / np.maximum(trials, 1))
        return np.where(all_binary, binomial, stats.poisson.logpmf(counts, sums)).sum()

    def log_likelihood(self, c_hat=(1, 1)):
        total = self.of_histories() + (self.of_collars() if self.session.telemetry else 0)
        for name in ("unmarked", "unidentified", "unresolved"):
            if getattr(self.session.sightings, name, None) is not None:
                total += self.of_counts(name) / c_hat[name == "unidentified"]
        return total
