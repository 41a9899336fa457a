"""Work on a G0 that several problems of a batch can share."""

import contextlib
import threading
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any

import numpy as np

from iqp_fast._common.errors import collected_warnings, warn
from iqp_fast._common.linalg import Array
from iqp_fast._common.matrices import DenseMatrix
from iqp_fast._common.native import core


class SharedEstimate:
    """Holds the arguments that a group of problems has in common. Threads may use it at once."""

    def __init__(self, arguments: dict[str, Any]) -> None:
        self.arguments = arguments
        self._lock = threading.Lock()
        self._checked: tuple[DenseMatrix, list[str]] | None = None
        self._decomposed: tuple[Array, core.Eigenbasis] | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return SharedEstimate, (self.arguments,)

    @contextlib.contextmanager
    def in_use(self) -> Iterator[None]:
        token = current_estimate.set(self)
        try:
            yield
        finally:
            current_estimate.reset(token)

    def checked(self, G0: Array, n: int, check: Callable[[], DenseMatrix]) -> DenseMatrix:
        if G0 is not self.arguments.get("G0") or np.shape(G0) != (n, n):
            return check()
        with self._lock:
            if self._checked is None:
                with collected_warnings() as messages:
                    self._checked = check(), messages
                self._checked[0].keeps_magnitudes = True
        for message in self._checked[1]:
            warn(message)
        return self._checked[0]

    def has_eigenbasis(self, G0: Array) -> bool:
        if self._decomposed is None:
            return False
        return self._decomposed[0] is G0 or np.array_equal(self._decomposed[0], G0)

    def eigenbasis(self, G0: Array) -> core.Eigenbasis | None:
        """Return the eigenbasis, if this G0 is the one that was decomposed first.

        Weights, scale or the order of labels may make another problem's reduced G0 differ.
        """
        with self._lock:
            if self._decomposed is None:
                self._decomposed = G0, core.Eigenbasis(G0)
        return self._decomposed[1] if self.has_eigenbasis(G0) else None


current_estimate: ContextVar[SharedEstimate | None] = ContextVar("shared", default=None)
