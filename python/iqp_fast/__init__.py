"""Inverse quadratic programming: the nearest (G, c) for which a given decision is optimal."""

from ._errors import InfeasibleError, IqpError, IqpWarning, TooLargeError
from ._factor_model import FactorModel
from ._records import Certificate, Iteration
from ._result import Result
from ._solve import solve

__all__ = [
    "Certificate",
    "FactorModel",
    "InfeasibleError",
    "IqpError",
    "IqpWarning",
    "Iteration",
    "Result",
    "TooLargeError",
    "solve",
]
