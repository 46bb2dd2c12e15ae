"""How much memory, and how many cores, a run may use."""

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path

import psutil

_OWN_GROUPS, _ALL_GROUPS = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def _groups(controller: str) -> Iterator[Path]:
    """This process's control groups, and those above them, as containers and SLURM set up."""
    with contextlib.suppress(OSError):
        for line in _OWN_GROUPS.read_text().splitlines():
            _, controllers, own = line.split(":", 2)
            if controller in controllers.split(",") or not controllers:  # version 1, or 2
                path = Path(own.lstrip("/"))
                yield from (_ALL_GROUPS / controllers / part for part in (path, *path.parents))


def _numbers(*paths: Path) -> list[float]:
    """Those in some files; none if a file is absent, or says that there is no limit."""
    with contextlib.suppress(OSError, ValueError):
        found = [float(word) for path in paths for word in path.read_text().split()]
        return found if min(found) >= 0 else []
    return []


def _from_slurm(name: str) -> float:
    """Where SLURM sets no control group, it still ends a job that takes more than it asked for."""
    value = os.environ.get(f"SLURM_{name}", "")
    return (int(value) if value.isdecimal() else 0) or math.inf


def usable_bytes() -> float:
    """Four fifths of what is free, within any limit on this process, its container or its job."""
    process = psutil.Process()
    used = process.memory_info()
    limits = [
        limit
        for group in _groups("memory")
        for name in ("memory.max", "memory.limit_in_bytes")
        for limit in _numbers(group / name)
    ]
    megabytes = _from_slurm("MEM_PER_CPU") * min(_from_slurm("CPUS_ON_NODE"), os.cpu_count() or 1)
    limits.append(2**20 * min(_from_slurm("MEM_PER_NODE"), megabytes))
    free = [psutil.virtual_memory().available, min(limits) - used.rss]
    if hasattr(process, "rlimit") and (address_space := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        free.append(address_space - used.vms)
    return 0.8 * max(min(free), 0)


def usable_cores() -> int:
    """Those that this process may run on, within any quota of its container or its job."""
    allowed = getattr(os, "sched_getaffinity", None)
    cores = len(allowed(0)) if allowed else os.cpu_count() or 1
    limits = [cores, _from_slurm("CPUS_PER_TASK"), _from_slurm("CPUS_ON_NODE")]
    for group in _groups("cpu"):
        old = group / "cpu.cfs_quota_us", group / "cpu.cfs_period_us"
        if quota := _numbers(group / "cpu.max") or _numbers(*old):
            limits.append(math.ceil(quota[0] / quota[1]))
    return max(int(min(limits)), 1)
