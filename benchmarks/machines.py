"""What a GPU or a node of many cores would be asked to do, counted on any machine.

python benchmarks/machines.py [--cells N]

The survey is that of `secrjax benchmark`. Calls and bytes are counted with the work laid out as for a
card, and run on the CPU. Times are processor time, so the number of real cores matters little.
"""

import argparse
import time
from unittest.mock import patch

import secrjax as sj
from secrjax.cli.benchmark import FORMULA, simulated
from secrjax.cli.traffic import main_thread, traffic
from secrjax.runtime.devices import Compute


def processor_seconds(step) -> float:
    step()  # compiles
    began = time.process_time()
    step()
    return time.process_time() - began


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cells", type=int, default=200_000)
    survey, mask = simulated(parser.parse_args().cells)
    fit = sj.fit(survey, FORMULA, mask=mask, device="cpu")
    print(f"{len(mask):,} cells, {survey.n_animals} animals\n\nA value and gradient on the CPU:")
    print(main_thread(fit).round(1).to_string())
    with patch.object(Compute, "on_cpu", False):
        laid_out = sj.fit(survey, FORMULA, mask=mask, device="cpu", start=fit.coefficients["estimate"])
        print(f"\nIn a card's layout:\n{traffic(laid_out).round(1).to_string()}")
    simulating = processor_seconds(lambda: [fit.simulate(seed) for seed in range(8)]) / 8
    print(f"\nSimulating a replicate on the host: {1000 * simulating:.0f} ms")


if __name__ == "__main__":
    main()
