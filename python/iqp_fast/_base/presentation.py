"""How the public names appear in help, tracebacks and pickles."""

import inspect
from typing import Any


def _drop_annotations(function: Any) -> None:
    """From what `help` prints, where NumPy's aliases would unfold to thousands of characters."""
    signature = inspect.signature(function)
    function.__signature__ = signature.replace(
        parameters=[own.replace(annotation=own.empty) for own in signature.parameters.values()],
        return_annotation=signature.empty,
    )


def present(exported: Any, module: str) -> None:
    if not isinstance(exported, type):
        _drop_annotations(exported)
        return
    exported.__module__ = module  # the public path outlives any private layout
    for method in filter(inspect.isfunction, vars(exported).values()):
        _drop_annotations(method)
