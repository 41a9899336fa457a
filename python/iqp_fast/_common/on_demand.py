"""Imports and attributes that are made on first use, in a way that a fork cannot leave locked."""

import importlib
import os
import threading
from collections.abc import Callable
from types import ModuleType
from typing import TYPE_CHECKING, Any

__all__ = ["cached_property", "imported"]

# A child would wait for ever for a module that another thread was importing, so a fork waits.
_importing = threading.RLock()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_importing.acquire,
        after_in_parent=_importing.release,
        after_in_child=_importing.release,
    )


def imported(module: str) -> ModuleType:
    with _importing:
        return importlib.import_module(module)


if TYPE_CHECKING:
    from functools import cached_property
else:

    class cached_property:
        """As that of functools, which in Python 3.11 has one lock for all objects of a class."""

        def __init__(self, compute: Callable[[Any], Any]) -> None:
            self._compute, self.__doc__ = compute, compute.__doc__

        def __get__(self, owner: Any, kind: Any = None) -> Any:
            if owner is None:
                return self
            return vars(owner).setdefault(self._compute.__name__, self._compute(owner))
