"""The library's exceptions and its warning."""

import contextlib
import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextvars import ContextVar
from itertools import islice
from types import ModuleType

from iqp_fast._common.on_demand import imported


class IqpError(ValueError):
    """Input that cannot be used. The message names the argument, the place and what to do.

    Examples
    --------
    >>> iqp_fast.solve([[2.0]], [-50], [30], tol=2)
    Traceback (most recent call last):
    iqp_fast.IqpError: tol is 2; pass a number above 0 and below 1
    """


class InfeasibleError(IqpError):
    """Decisions violate their constraints, or the constraints are empty.

    Examples
    --------
    >>> iqp_fast.solve([[2.0]], [-50], [30], ub=20)
    Traceback (most recent call last):
    iqp_fast.InfeasibleError: x0 is infeasible: it violates ub[0] by 10. ...
    """


class TooLargeError(IqpError):
    """A problem or a dense G does not fit in memory, or in LAPACK's 32-bit workspace.

    Examples
    --------
    >>> risk = iqp_fast.FactorModel(np.ones(10**6), 1)
    >>> iqp_fast.solve(risk, 0, np.ones(10**6), method="general")
    Traceback (most recent call last):
    iqp_fast.TooLargeError: the general path at n = 1000000 ...
    """


class IqpWarning(UserWarning):
    """A doubt about the input, or an answer that is not certified.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=iqp_fast.IqpWarning):
    ...     iqp_fast.solve([[2.0]], [-50], [30], max_iter=0)
    Traceback (most recent call last):
    iqp_fast.IqpWarning: not solved (max_iter): ...
    """


_collector: ContextVar[list[str] | None] = ContextVar("collector", default=None)


@contextlib.contextmanager
def collected_warnings() -> Iterator[list[str]]:
    """Hold back this thread's warnings, for a caller in another thread or process to issue."""
    messages: list[str] = []
    token = _collector.set(messages)
    try:
        yield messages
    finally:
        _collector.reset(token)


def warn(message: str) -> None:
    """Warn from the first frame outside the package."""
    if (messages := _collector.get()) is not None:
        messages.append(message)
        return
    level, frame = 1, inspect.currentframe()
    while frame and frame.f_back and frame.f_globals.get("__name__", "").startswith("iqp_fast."):
        level, frame = level + 1, frame.f_back
    warnings.warn(message, IqpWarning, stacklevel=level)


def listing(items: Iterable[object], total: int, limit: int = 5) -> str:
    """Join the first few of `total` items, for a message."""
    shown = ", ".join(str(item) for item in islice(items, limit))
    return shown if total <= limit else f"{shown} and {total - limit} more"


def import_extra(module: str, extra: str) -> ModuleType:
    try:
        return imported(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise ImportError(
            f"this needs {package}: run `pip install {package}`, or "
            f'`pip install ".[{extra}]"` in a clone of iqp_fast',
            name=package,
        ) from error
