"""The C++ core, connected to SciPy's BLAS and LAPACK."""

from typing import Any

import scipy.linalg.cython_blas
import scipy.linalg.cython_lapack

from iqp_fast import _core as core

__all__ = ["core", "scipy_capsules"]


def scipy_capsules() -> dict[str, Any]:
    modules = (scipy.linalg.cython_blas, scipy.linalg.cython_lapack)
    return {name: item for module in modules for name, item in vars(module)["__pyx_capi__"].items()}


core.bind_lapack(scipy_capsules())
