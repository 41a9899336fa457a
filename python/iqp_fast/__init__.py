"""Inverse quadratic programming: the objective that explains the decisions that were taken.

`solve` takes one decision, `fit` many noisy ones, and `calibrate` those of a CVXPY model.
"""

from iqp_fast._api.batch import solve_many
from iqp_fast._api.calibrate import calibrate
from iqp_fast._api.calibration_result import CalibrationResult
from iqp_fast._api.fit import fit
from iqp_fast._api.fit_result import FitResult
from iqp_fast._api.loading import load_result
from iqp_fast._api.result import Result
from iqp_fast._api.solve import solve
from iqp_fast._base.errors import InfeasibleError, IqpError, IqpWarning, TooLargeError
from iqp_fast._base.observations import StandardErrors
from iqp_fast._base.presentation import present as _present
from iqp_fast._base.records import Certificate, Iteration, LowRankUpdate
from iqp_fast._base.version import VERSION
from iqp_fast._cvxpy.conversion import from_cvxpy
from iqp_fast._export.qpsolvers import from_qpsolvers
from iqp_fast._files.decisions.reading import read_x0
from iqp_fast._files.model import Model
from iqp_fast._files.models.reading import read_model
from iqp_fast._files.models.writing import write_model
from iqp_fast._input.factor_model import FactorModel
from iqp_fast._learn.cross_validation import CrossValidation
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
