"""How many processor cores this process may really use."""

import contextlib
import math
import os
from functools import cache
from pathlib import Path, PurePosixPath

SCHEDULERS = (
    "SLURM_CPUS_PER_TASK",
    "SLURM_CPUS_ON_NODE",
    "NCPUS",  # PBS Pro
    "PBS_NUM_PPN",  # Torque
    "NSLOTS",  # Grid Engine
    "LSB_DJOB_NUMPROC",
)


def cores() -> int:
    """The least of what the process's affinity, its control group and a batch scheduler allow."""
    visible = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    granted = (int(text) for name in SCHEDULERS if (text := os.environ.get(name, "")).isdecimal())
    return max(min(visible, next(granted, visible), quota() or visible), 1)


@cache
def quota(root: Path = Path("/")) -> int | None:
    """A container's limit on processor time, in cores. Any group above the process's own may set it."""
    limits = []
    with contextlib.suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text(encoding="utf-8").splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                group = PurePosixPath(path.lstrip("/"))
                limits += [
                    _limit(root / "sys/fs/cgroup" / controllers / one) for one in (group, *group.parents)
                ]
    return min(filter(None, limits), default=None)


def _limit(group: Path) -> int | None:
    """Version 2 of control groups has the time and its period in one file, and version 1 in two."""
    for names in (["cpu.max"], ["cpu.cfs_quota_us", "cpu.cfs_period_us"]):
        with contextlib.suppress(OSError, ValueError):  # "max" is no limit
            time, period = map(int, " ".join((group / name).read_text("utf-8") for name in names).split())
            return math.ceil(time / period) if time > 0 and period > 0 else None
    return None
