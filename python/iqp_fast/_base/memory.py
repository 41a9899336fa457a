"""Refusing work that would not fit, before any of it is allocated."""

import contextlib
import math
import os
import re
import sys
from pathlib import Path

from iqp_fast._base.errors import TooLargeError

# Smaller requests are not worth the look-up.
_ALWAYS_GRANTED = 2**25
# OpenBLAS maps its buffers on first use, and aborts the process if it cannot.
_BLAS_RESERVE = 2**27
_CGROUP_FILES = [
    ("memory.max", "memory.current", "memory.stat", "inactive_file"),
    (
        "memory/memory.limit_in_bytes",
        "memory/memory.usage_in_bytes",
        "memory/memory.stat",
        "total_inactive_file",
    ),
]


def _field(path: Path, name: str) -> int:
    match = re.search(rf"^{name}:?\s+(\d+)", path.read_text(), re.MULTILINE)
    if match is None:
        raise ValueError(name)
    return int(match[1])


def available_bytes() -> float:
    """The least of free memory, a container's limit and the process's own limits."""
    limits = [math.inf]
    unknown = contextlib.suppress(OSError, ValueError, AttributeError)
    with unknown:
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    with unknown:
        limits.append(1024 * _field(Path("/proc/meminfo"), "MemAvailable"))
    group = Path("/sys/fs/cgroup")
    for cap, used, statistics, cache in _CGROUP_FILES:
        with unknown:
            left = int((group / cap).read_text()) - int((group / used).read_text())
            limits.append(left + _field(group / statistics, cache))
    if sys.platform == "linux":
        import resource

        for limit, usage in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
            soft = resource.getrlimit(limit)[0]
            if soft != resource.RLIM_INFINITY:
                with unknown:
                    taken = 1024 * _field(Path("/proc/self/status"), usage)
                    limits.append(soft - taken - _BLAS_RESERVE)
    return max(min(limits), 0)


def readable(size: float) -> str:
    return f"{size / 1e9:,.1f} GB" if size >= 1e9 else f"{size / 1e6:.0f} MB"


def require(doubles: float, what: str, way_out: str) -> None:
    needed = 8 * doubles
    if needed > _ALWAYS_GRANTED and needed > (free := available_bytes()):
        raise TooLargeError(
            f"{what} needs {readable(needed)} of memory, and {readable(free)} is available; "
            f"{way_out}"
        )
