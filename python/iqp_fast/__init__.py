"""Inverse quadratic programming: the objective that explains the decisions that were taken.

`solve` takes one decision, `fit` many noisy ones, and `calibrate` those of a CVXPY model.
"""

from iqp_fast._calibrate.call import calibrate
from iqp_fast._calibrate.conversion import from_cvxpy
from iqp_fast._calibrate.result import CalibrationResult
from iqp_fast._common.errors import InfeasibleError, IqpError, IqpWarning, TooLargeError
from iqp_fast._common.presentation import present as _present
from iqp_fast._common.records import Certificate, Iteration, LowRankUpdate
from iqp_fast._common.version import VERSION
from iqp_fast._estimator.cross_validation import CrossValidation
from iqp_fast._files.decision import read_x0
from iqp_fast._files.models.model import Model
from iqp_fast._files.models.reading import read_model
from iqp_fast._files.models.writing import write_model
from iqp_fast._files.results import load_result
from iqp_fast._fit.call import fit
from iqp_fast._fit.records import StandardErrors
from iqp_fast._fit.result import FitResult
from iqp_fast._input.factor_model import FactorModel
from iqp_fast._solve.batch import solve_many
from iqp_fast._solve.call import solve
from iqp_fast._solve.qpsolvers import from_qpsolvers
from iqp_fast._solve.result import Result
from iqp_fast._storage.migrate import serve_pickle_paths as _serve_pickle_paths

__version__ = VERSION

__all__ = [
    "CalibrationResult",
    "Certificate",
    "CrossValidation",
    "FactorModel",
    "FitResult",
    "InfeasibleError",
    "IqpError",
    "IqpWarning",
    "Iteration",
    "LowRankUpdate",
    "Model",
    "Result",
    "StandardErrors",
    "TooLargeError",
    "calibrate",
    "fit",
    "from_cvxpy",
    "from_qpsolvers",
    "load_result",
    "read_model",
    "read_x0",
    "solve",
    "solve_many",
    "write_model",
]

for _name in __all__:
    _present(globals()[_name], __name__)
_serve_pickle_paths()
