"""How much memory a run may use."""

import contextlib
from pathlib import Path

import psutil

_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def usable_bytes() -> float:
    """Four fifths of what is free, within any limit on this process or its container."""
    process = psutil.Process()
    used = process.memory_info()
    free = [psutil.virtual_memory().available]
    for limit in _CGROUP_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            free.append(int(Path(limit).read_bytes()) - used.rss)
    if hasattr(process, "rlimit") and (address_space := process.rlimit(psutil.RLIMIT_AS)[0]) > 0:
        free.append(address_space - used.vms)
    return 0.8 * max(min(free), 0)
