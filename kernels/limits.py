"""What a job, a container or the user allows this process: its control groups and its cores."""

import math
import os
from contextlib import suppress
from functools import cache
from pathlib import Path, PurePosixPath

_CGROUP = Path("/sys/fs/cgroup")
_MEMBERSHIP = Path("/proc/self/cgroup")
_VARIABLES = ("OMP_NUM_THREADS", "SLURM_CPUS_PER_TASK")


def usable_cores() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    stated = (os.environ.get(name, "").split(",")[0].strip() for name in _VARIABLES)  # "4,2" is for nesting
    return min([cores, *cpu_quotas(), *(int(each) for each in stated if each.isdecimal() and int(each))])


@cache
def cpu_quotas() -> tuple[int, ...]:
    """The cores' worth of time that each control group allows, in cgroup v2 or v1."""
    quotas = []
    for folder in cgroups("cpu"):
        for names in ("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us"):
            with suppress(OSError, ValueError):  # no such file, or a quota of "max"
                quota, period = (int(word) for name in names for word in (folder / name).read_text().split())
                quotas += [math.ceil(quota / period)] if quota > 0 else []
    return tuple(quotas)


def cgroups(controller: str) -> set[Path]:
    """This process's groups and all above them: SLURM and systemd set the limit on an ancestor."""
    folders = {_CGROUP}
    with suppress(OSError, ValueError):
        for line in _MEMBERSHIP.read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own = PurePosixPath(group.lstrip("/"))
                folders |= {_CGROUP / controllers / each for each in (own, *own.parents)}
    return folders
