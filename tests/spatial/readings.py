"""All that results read from an engine, to hold one engine to another."""

import numpy as np


def readings(engine, mask, values):
    seen, history = engine.assembly.seen, engine.assembly.history
    targets = np.append(seen, history[history > 0])
    chances = np.zeros((targets.max() + 1, len(mask), 1 + len(values)))
    for target, cells, chance, slope in engine.chances_by_cell(values, seen.ravel()):
        chances[target, cells] = np.column_stack([chance, slope])
    shares = np.zeros((len(engine.logs(values)), len(mask)))
    for cells, _, own, share in engine.shares_by_cell(values, targets):
        shares[own[:, None], cells] = share
    integrals = engine.logs(values)[targets], engine.slopes(values)[targets]
    return engine.objective(values).hessian(values), *integrals, chances[seen], shares[targets]
