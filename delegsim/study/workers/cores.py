"""How many workers this machine has room for."""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

from delegsim.model import memory

MOST_WORKERS = 8
"""More than this many are used only on request. Few studies gain, and the machine may be shared."""

BYTES_PER_WORKER = 1e9

_CGROUPS = Path("/sys/fs/cgroup")
_OWN_CGROUPS = Path("/proc/self/cgroup")


def default_workers() -> int:
    """One worker for each core that this process may use, as far as the memory allows."""
    if hasattr(os, "sched_getaffinity"):
        cores = len(os.sched_getaffinity(0))
    else:
        cores = os.cpu_count() or 1
    room = memory.available() / BYTES_PER_WORKER
    return max(int(min(cores, cpu_quota(), room, MOST_WORKERS)), 1)


def cpu_quota() -> float:
    """How many cores' worth of time Linux's control groups allow, as in a container."""
    quotas = [math.inf]
    for group in _own_groups():
        with suppress(OSError, ValueError):  # version 2, in which no limit is written as "max"
            quota, period = (_CGROUPS / group / "cpu.max").read_text().split()
            quotas.append(int(quota) / int(period))
        with suppress(OSError, ValueError):  # version 1, in which it is -1
            quota = (_CGROUPS / "cpu" / group / "cpu.cfs_quota_us").read_text()
            period = (_CGROUPS / "cpu" / group / "cpu.cfs_period_us").read_text()
            quotas.append(int(quota) / int(period))
    return min(quota for quota in quotas if quota > 0)


def _own_groups() -> Iterator[PurePosixPath]:
    """The control groups of this process and all above them. A container sees its own as root."""
    yield PurePosixPath()
    with suppress(OSError, ValueError):
        for line in _OWN_CGROUPS.read_text().splitlines():
            _, controllers, path = line.split(":", maxsplit=2)
            if not controllers or "cpu" in controllers.split(","):
                group = PurePosixPath(path.lstrip("/"))
                yield group
                yield from group.parents
