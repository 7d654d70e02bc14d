"""Work goes to the device that was asked for, in this process or another."""

import pickle
import threading
from concurrent.futures import ThreadPoolExecutor

import jax
import numpy as np
import pytest

import secrjax as sj
from secrjax.runtime import cards, programs
from secrjax.runtime.devices import Compute
from tests.surveys import grid_fit, grid_survey

SCENARIOS = {
    "spatial": {"traps": sj.make_grid(7, 7, 30), "D": 10, "g0": 0.2, "sigma": 25, "occasions": 5},
    "closed": {"family": "closed", "N": 100, "p": 0.3, "occasions": 5},
    "cjs": {"family": "cjs", "releases": 50, "phi": 0.7, "p": 0.5, "occasions": 4},
}


def simulate(family, **options):
    settings = dict(SCENARIOS[family])
    return sj.simulate(*filter(None, [settings.pop("traps", None)]), seed=1, **settings, **options)


class Cluster(ThreadPoolExecutor):
    """Tasks and results travel as pickles, and only its thread has a "card", which is really the CPU."""

    def __init__(self, monkeypatch):
        super().__init__(1, "cluster")
        monkeypatch.setattr(
            cards, "found", lambda: jax.devices() * threading.current_thread().name.startswith("cluster")
        )

    def submit(self, function, *arguments):
        sent = pickle.dumps(arguments)
        return super().submit(lambda: pickle.loads(pickle.dumps(function(*pickle.loads(sent)))))


@pytest.mark.parametrize("family", SCENARIOS)
def test_a_simulation_obeys_its_options_of_computation(family, fake_cards, monkeypatch):
    """Nothing can run on the fake card, which "auto" would give a simulation but for its small size."""
    fake_cards(1)
    expected = simulate(family).n_detections
    monkeypatch.setattr("secrjax.runtime.devices.WORTH_A_CARD", 0)
    assert simulate(family, device="cpu").n_detections == expected
    with pytest.raises(sj.LimitError, match="raise memory_gb"):
        simulate(family, memory_gb=1e-12)
    fake_cards(0)
    with pytest.raises(sj.DeviceError):
        simulate(family, device="gpu")


def test_a_study_on_the_cpu_leaves_the_card_alone(fake_cards, monkeypatch):
    mask = grid_survey()[1]
    fake_cards(1)
    monkeypatch.setattr("secrjax.runtime.devices.WORTH_A_CARD", 0)
    table = sj.study(SCENARIOS["spatial"], {"null": sj.Model()}, 1, seed=1, mask=mask, device="cpu")
    assert table.loc[("null", "D"), "failed"] == 0


def test_a_fit_says_where_it_ran_even_once_it_has_moved(monkeypatch, tmp_path):
    histories = simulate("closed")
    assert sj.fit(histories, family="closed").to_dict()["device"] == "cpu"
    with monkeypatch.context() as elsewhere:
        elsewhere.setattr(Compute, "label", "gpu (T4)")
        fit = sj.fit(histories, family="closed")
    fit.save(tmp_path / "a.fit")
    assert fit.device == sj.load(tmp_path / "a.fit").device == "gpu (T4)"
    assert "fitted on gpu (T4)" in repr(fit)


def test_a_client_with_no_card_sends_work_to_a_cluster_and_uses_the_results(monkeypatch, tmp_path):
    (survey, mask), expected, models = grid_survey(), grid_fit(), {"null": sj.Model()}
    with Cluster(monkeypatch) as executor:
        options = {"mask": mask, "device": "gpu", "executor": executor}
        fit = sj.fit_many(survey, models, out=tmp_path, **options)["null"]
        resumed = sj.fit_many(survey, models, out=tmp_path, **options)["null"]
        table = sj.study(SCENARIOS["spatial"], models, 1, seed=1, **options)
    np.testing.assert_allclose(fit.derived(), expected.derived(), rtol=1e-6)
    assert resumed.seconds == fit.seconds
    assert table.loc[("null", "D"), "failed"] == 0


def test_a_card_that_the_workers_lack_too_is_an_error(fake_cards):
    fake_cards(0)
    models = {"M0": sj.Model(family="closed")}
    with ThreadPoolExecutor(1) as pool:
        for executor in (None, pool):
            with pytest.raises(sj.DeviceError):
                sj.fit_many(simulate("closed"), models, device="gpu", executor=executor)
            with pytest.raises(sj.DeviceError):
                sj.study(SCENARIOS["closed"], models, 1, device="gpu", executor=executor)


def test_a_jax_device_can_be_named_to_workers(monkeypatch):
    with Cluster(monkeypatch) as executor:
        models = {"M0": sj.Model(family="closed")}
        fits = sj.fit_many(simulate("closed"), models, device=jax.devices()[0], executor=executor)
    assert fits["M0"].converged


def test_every_way_to_fit_goes_on_when_the_device_runs_out(monkeypatch):
    histories, models = simulate("closed"), {"M0": sj.Model(family="closed")}
    start, faults = programs.Program.start, []

    def failing(self, *arguments):
        if faults:
            raise faults.pop()
        return start(self, *arguments)

    monkeypatch.setattr(programs.Program, "start", failing)
    for succeeds in (
        lambda: sj.fit(histories, family="closed").converged,
        lambda: sj.fit_many(histories, models)["M0"].converged,
        lambda: sj.study(SCENARIOS["closed"], models, 1, seed=1).loc[("M0", "N"), "failed"] == 0,
    ):
        faults.append(programs.OutOfMemoryError("full"))
        assert succeeds()
        assert not faults
