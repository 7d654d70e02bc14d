"""Every program compiles for CUDA, within its budget. `make cuda` runs these, and `-k NAME` one job."""

import contextlib
import warnings
from concurrent.futures import wait

import jax
import pytest

import secrjax as sj
from secrjax.api.families import FAMILIES
from secrjax.runtime import programs
from secrjax.runtime.devices import BYTES_PER_GB, Compute
from tests.cuda.compiler import Compiler, Enough
from tests.cuda.jobs import HOST_ONLY, JOBS
from tests.cuda.source import device_functions

TABLE = {f"{family}-{name}": job for family, jobs in JOBS.items() for name, job in jobs.items()}


@pytest.fixture(scope="module")
def compiler():
    own = Compiler()
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Compute, "on_cpu", False)
        patch.setattr(programs, "_programs", type(programs._programs)())
        patch.setattr(programs, "MOST_IN_MEMORY", 10_000)
        patch.setattr(programs, "_obtain", own.obtain)
        yield own


@pytest.mark.cuda
@pytest.mark.parametrize("name", TABLE)
def test_the_programs_of_a_job_compile_and_keep_to_the_budget(name, compiler):
    job, known = TABLE[name], len(compiler.compiled)
    compiler.called, compiler.until = set(), job.until
    data, *mask = made if isinstance(made := job.data(), tuple) else (made,)
    options = {
        "device": jax.devices()[: job.devices],
        "memory_gb": job.memory_gb,
        "mask": (mask or [None])[0],
    }
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(Enough):
        for precision in ("double", "mixed"):
            fit = sj.fit(data, job.model, precision=precision, **options)
            for use in job.uses:
                use(fit)
    wait(programs._programs.values())
    new = compiler.compiled[known:]
    for one in new:
        print(f"{one.name:32}{one.seconds:6.1f} s{one.memory / 2**20:10.1f} MB")
    assert [f"{one.name} {fault}" for one in {*new, *compiler.called} for fault in one.faults] == []
    assert {
        one.name: one.memory for one in compiler.called if one.memory > job.memory_gb * BYTES_PER_GB
    } == {}
    assert compiler.called
    if job.devices == 1 and not callable(job.model.detectfn):
        # A static field that `runtime/identity.py` cannot describe would keep a program off the disk.
        assert [one.name for one in new if not one.storable and "users_own" not in one.name] == []
    assert job.until in {None, *(one.name for one in compiler.called)}


@pytest.mark.cuda
def test_some_job_reaches_every_function_that_is_written_for_a_device(compiler, request):
    chosen = {item.callspec.id for item in request.session.items if hasattr(item, "callspec")}
    if not chosen >= TABLE.keys():
        pytest.skip("only some of the jobs were chosen")
    missed = {name for place, name in device_functions().items() if place not in compiler.traced}
    unreached = "\n".join(sorted(missed - HOST_ONLY))
    assert not unreached, f"Add a job, or a use, to tests/cuda/jobs.py for:\n{unreached}"
    assert sorted(HOST_ONLY - missed) == []


def test_every_family_has_a_job():
    assert {job.model.family for job in TABLE.values()} == set(FAMILIES)
