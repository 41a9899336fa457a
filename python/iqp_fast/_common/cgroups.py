"""Linux's control groups, which hold a container's limits."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

_PROCESS_CGROUPS, _CGROUP_ROOT = Path("/proc/self/cgroup"), Path("/sys/fs/cgroup")


def cgroup_folders(controller: str) -> Iterator[Path]:
    """Yield the process's own group, and each one above it. Version 2's controller is ""."""
    group = Path()
    with contextlib.suppress(OSError, ValueError):
        for line in _PROCESS_CGROUPS.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if controller in controllers.split(","):
                group = Path(path.lstrip("/"))
    return (_CGROUP_ROOT / controller / part for part in (group, *group.parents))
