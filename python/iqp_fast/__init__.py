"""Inverse quadratic programming: the nearest (G, c) for which a given decision is optimal."""

from ._batch import solve_many
from ._errors import InfeasibleError, IqpError, IqpWarning, TooLargeError
from ._factor_model import FactorModel
from ._files.highs import write_model
from ._files.model import Model
from ._files.models import read_model
from ._files.points import read_x0
from ._files.results import load_result
from ._qpsolvers import from_qpsolvers
from ._records import Certificate, Iteration
from ._result import Result
from ._solve import solve

__version__ = "0.1.0"

__all__ = [
    "Certificate",
    "FactorModel",
    "InfeasibleError",
    "IqpError",
    "IqpWarning",
    "Iteration",
    "Model",
    "Result",
    "TooLargeError",
    "from_qpsolvers",
    "load_result",
    "read_model",
    "read_x0",
    "solve",
    "solve_many",
    "write_model",
]
