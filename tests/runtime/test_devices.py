"""Which device, how much memory and how many cores. The cards here are fakes."""

import os
import pickle
import sys
import uuid
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import jax
import pytest

import secrjax as sj
from secrjax.api import families
from secrjax.api.workload import terms_in_an_evaluation
from secrjax.runtime import cards, cores, devices, tasks
from secrjax.runtime.cards import Seat
from secrjax.runtime.devices import Compute
from tests.surveys import grid_survey

GB = 2**30


def test_auto_gives_a_card_only_the_work_that_repays_it(fake_cards, monkeypatch):
    survey, mask = grid_survey()
    both = fake_cards(2)
    monkeypatch.setattr(families, "resolve_name", lambda _: lambda data, model, compute, *mask: compute)
    fine = sj.make_mask(survey, 110, 2)
    assert terms_in_an_evaluation(survey, fine, True) == len(fine) * (49 + survey.n_animals) > 2e6
    assert terms_in_an_evaluation(survey, {1: fine}, True) == terms_in_an_evaluation(survey, fine, True)

    def place(mask, family="spatial", **options):
        return families.make_problem(survey, sj.Model(family=family), Compute(**options), mask).label

    assert place(mask) == place(fine, "closed") == place(fine, device="cpu") == "cpu"
    assert place(fine) == place(mask, device="gpu") == "2 x gpu (T4)"
    assert Compute("gpu").devices == tuple(both)


def test_the_default_budget_is_half_of_the_card_or_4_gb(fake_cards):
    assert Compute().budget == 4 * GB
    fake_cards(1)
    assert Compute().budget == 8 * GB
    assert Compute(memory_gb=2).budget == 2 * GB
    assert Compute("cpu").budget == Compute().for_work(1).budget == 4 * GB


def test_workers_spread_over_the_cards_and_share_their_memory_and_the_cores(fake_cards, monkeypatch):
    fake_cards(2)
    monkeypatch.setattr(devices, "cores", lambda: 64)
    taken = []
    for number in range(4):
        monkeypatch.setattr(cards, "_seat", Seat(number, 4))
        taken += [card.id for card in Compute("gpu").devices]
        assert (Compute().budget, Compute().cores, Compute(threads=3).cores) == (4 * GB, 16, 3)
    assert taken == [0, 1, 0, 1]


def test_a_worker_that_a_cluster_has_handed_its_own_card_first_takes_that(fake_cards, monkeypatch):
    fake_cards(3)
    for number, visible in [(0, "0,1,2"), (1, "1,2,0"), (2, "2,0,1"), (None, "2,0,1")]:
        monkeypatch.setattr(cards, "_seat", Seat(number))
        monkeypatch.setenv("CUDA_VISIBLE_DEVICES", visible)
        assert [card.id for card in cards.own()] == [0]


def test_a_process_becomes_a_worker_by_doing_anothers_task(fake_cards, monkeypatch):
    fake_cards(4)
    monkeypatch.delitem(sys.modules, "distributed", raising=False)
    monkeypatch.setattr(tasks.multiprocessing, "current_process", lambda: SimpleNamespace(name="Spawn-7"))

    class Elsewhere(ThreadPoolExecutor):
        def submit(self, *task):
            monkeypatch.setattr(tasks, "_THIS_PROCESS", uuid.uuid4())
            return super().submit(*task)

    for kind, expected in [(ThreadPoolExecutor, [0, 1, 2, 3]), (Elsewhere, [3])]:
        with kind(1) as executor:
            ((_, own),) = tasks.spread(cards.own, [()], executor, "")
        assert [card.id for card in own] == expected


def test_no_process_takes_most_of_a_card_as_it_starts():
    assert os.environ["XLA_PYTHON_CLIENT_PREALLOCATE"] == "false"


def test_a_jax_device_travels_by_name():
    device = jax.devices()[0]
    for given in (device, [device]):
        assert pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(Compute(given))))).devices == (device,)


def test_an_absent_device_is_an_error_until_a_problem_has_been_made_with_it(monkeypatch):
    monkeypatch.setattr(cards, "found", list)
    with pytest.raises(sj.DeviceError, match="finds no such device"):
        Compute("gpu").require_device()
    assert Compute("gpu").for_work(1e9).on_cpu


def test_the_remedy_never_installs_a_second_plugin(tmp_path, monkeypatch):
    (tmp_path / "jax_cuda12_plugin-0.7.dist-info").mkdir()
    (tmp_path / "jax_cuda12_plugin-0.7.dist-info/METADATA").write_text(
        "Name: jax-cuda12-plugin\nVersion: 0.7\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    assert "secrjax[cuda12]" in cards.remedy()
    assert "cuda13" not in cards.remedy()


@pytest.mark.parametrize("threads", [0, 1.5, True, "2", 5000])
def test_a_number_of_threads_that_is_none_is_refused(threads):
    with pytest.raises(sj.ModelError, match="threads"):
        Compute(threads=threads)


@pytest.mark.parametrize(
    ("groups", "files", "expected"),
    [
        ("0::/", {"cpu.max": "250000 100000"}, 3),
        ("0::/", {"cpu.max": "max 100000"}, None),
        ("0::/a/b", {"a/cpu.max": "400000 100000", "a/b/cpu.max": "800000 100000"}, 4),
        (
            "3:cpu,cpuacct:/x",
            {"cpu,cpuacct/cpu.cfs_quota_us": "50000", "cpu,cpuacct/cpu.cfs_period_us": "100000"},
            1,
        ),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1", "cpu/cpu.cfs_period_us": "100000"}, None),
        ("nonsense", {}, None),
    ],
)
def test_the_quota_of_a_control_group(tmp_path, groups, files, expected):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()} | {"proc/self/cgroup": groups}
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert cores.quota(tmp_path) == expected


def test_the_cores_are_the_least_that_affinity_quota_and_scheduler_allow(monkeypatch):
    for name in cores.SCHEDULERS:
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64), raising=False)
    monkeypatch.setattr(cores, "quota", lambda: None)
    assert Compute().cores == 64
    monkeypatch.setattr(cores, "quota", lambda: 12)
    assert Compute().cores == 12
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "16")
    monkeypatch.setenv("SLURM_CPUS_PER_TASK", "8")
    assert Compute().cores == 8
