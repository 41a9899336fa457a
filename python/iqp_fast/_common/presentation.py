"""How the public names appear in help, tracebacks and pickles."""

import inspect
from typing import Any


def _drop_annotations(function: Any) -> None:
    """Keep annotations out of `help`, where NumPy's aliases unfold to thousands of characters."""
    signature = inspect.signature(function)
    function.__signature__ = signature.replace(
        parameters=[
            parameter.replace(annotation=parameter.empty)
            for parameter in signature.parameters.values()
        ],
        return_annotation=signature.empty,
    )


def present(exported: Any, module: str) -> None:
    if not isinstance(exported, type):
        _drop_annotations(exported)
        return
    exported.__module__ = module  # the public path outlives any private layout
    bases = [base for base in exported.__mro__ if base.__module__.startswith(module)]
    for method in filter(inspect.isfunction, (it for base in bases for it in vars(base).values())):
        _drop_annotations(method)
