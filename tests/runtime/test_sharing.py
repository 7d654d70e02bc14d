"""Precision, threads and sharding leave the answers unchanged, so each test also watches the programs."""

import os
import socket
import subprocess
import sys
import threading
from pathlib import Path

import jax
import numpy as np
import pytest

import secrjax as sj
from secrjax.api.families import make_problem
from secrjax.runtime.devices import Compute
from secrjax.runtime.programs import Program
from tests.surveys import grid_fit, grid_survey


@pytest.fixture
def calls(monkeypatch):
    """For each call of a program, its thread and whether it was given float32."""
    start, seen = Program.start, []

    def watched(self, *arguments):
        single = any(leaf.dtype == np.float32 for leaf in jax.tree.leaves(arguments))
        seen.append((threading.get_ident(), single))
        return start(self, *arguments)

    monkeypatch.setattr(Program, "start", watched)
    return seen


def test_mixed_precision_searches_in_float32_and_ends_at_the_same_fit(calls):
    survey, mask = grid_survey()
    double = sj.fit(survey, "g0 ~ b", mask=mask)
    assert {single for _, single in calls} == {False}
    mixed = sj.fit(survey, "g0 ~ b", mask=mask, precision="mixed")
    assert sum(single for _, single in calls) >= 5
    assert mixed.loglik == pytest.approx(double.loglik, abs=1e-7)
    np.testing.assert_allclose(mixed.coefficients, double.coefficients, atol=1e-4)


def test_an_evaluation_takes_the_threads_that_it_is_given(calls):
    survey, _ = grid_survey()
    mask, values, used = sj.make_mask(survey, 110, 2), [], []
    for threads in (1, 3):
        problem = make_problem(survey, sj.Model(), Compute(threads=threads, full_sum=True), mask)
        objective = problem.objective(start := problem.start())
        calls.clear()
        values.append(objective.value_and_gradient(start)[0])
        used.append(len({thread for thread, _ in calls}))
    assert used[0] == 1 < used[1] <= 4  # the calling thread may only wait
    assert values[0] == pytest.approx(values[1], abs=1e-9)


SHARDED_FIT = """
import sys
import jax
if len(sys.argv) > 1:
    address = f"127.0.0.1:{sys.argv[1]}"
    options = {"coordinator_bind_address": address, "cluster_detection_method": "deactivate"}
    jax.distributed.initialize(address, 2, int(sys.argv[2]), **options)
from secrjax.runtime.programs import Program
from tests.surveys import grid_fit
start, pieces = Program.start, [1]
def watched(self, *arguments):
    split = [one for one in jax.tree.leaves(arguments) if not getattr(one, "is_fully_replicated", True)]
    pieces.extend(len(one.sharding.device_set) for one in split)
    return start(self, *arguments)
Program.start = watched
fit = grid_fit("D ~ x")
print("RESULT", max(pieces), fit.loglik, *fit.coefficients["se"])
"""


def sharded_results(commands, devices):
    """From each process: how many devices its arrays were split over, and its fit."""
    environment = os.environ | {
        "JAX_NUM_CPU_DEVICES": str(devices),
        "JAX_PLATFORMS": "cpu",
        "GLOO_SOCKET_IFNAME": "lo",
    }
    environment = {name: value for name, value in environment.items() if not name.lower().endswith("_proxy")}
    options = {"env": environment, "cwd": Path(__file__).parents[2], "stdout": subprocess.PIPE, "text": True}
    processes = [
        subprocess.Popen([sys.executable, "-c", SHARDED_FIT, *command], **options) for command in commands
    ]
    try:
        outputs = [process.communicate(timeout=240)[0] for process in processes]
    finally:
        for process in processes:
            process.kill()
    return [[float(word) for word in output.split("RESULT")[1].splitlines()[0].split()] for output in outputs]


def test_three_host_devices_share_the_work_and_give_the_single_device_result():
    fit = grid_fit("D ~ x")
    assert sharded_results([[]], 3) == [pytest.approx([3, fit.loglik, *fit.coefficients["se"]], abs=1e-8)]


def test_two_distributed_processes_share_the_work_and_give_the_single_device_result():
    with socket.socket() as free:
        free.bind(("127.0.0.1", 0))
        port = str(free.getsockname()[1])
    fit = grid_fit("D ~ x")
    expected = pytest.approx([2, fit.loglik, *fit.coefficients["se"]], abs=1e-8)
    assert sharded_results([[port, "0"], [port, "1"]], 1) == [expected, expected]
