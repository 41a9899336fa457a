"""Reading a model, by its extension. The array formats are here too."""

from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from iqp_fast._common.disk import as_path, read_mat, read_npz, reading
from iqp_fast._common.errors import IqpError, listing
from iqp_fast._common.hints import PathLike
from iqp_fast._files.models.highs import read_highs
from iqp_fast._files.models.model import Model, two_sided
from iqp_fast._input.arrays import as_real, as_rows, as_vector
from iqp_fast._storage.npz import HEADER

_NPZ_ARRAYS = (
    "G0",
    "c0",
    "x0",
    "A",
    "b",
    "A_eq",
    "b_eq",
    "lb",
    "ub",
    "scale",
    "x0_tol",
    "structure",
    "fix_c",
)
_NPZ_SCALARS = (
    *("weight_G", "weight_c", "min_eigenvalue", "fix_G"),
    *("tol", "active_tol", "max_iter", "time_limit", "method"),
)
# Public Maros–Mészáros files write infinity as 1e20, at times rounded down.
_MAT_INFINITY = 9e19


def _require(found: dict[str, Any], names: tuple[str, ...], layout: str) -> None:
    if missing := [name for name in names if name not in found]:
        raise IqpError(f"the file lacks {', '.join(missing)}; it must hold {layout}")


def _read_npz(path: Path) -> Model:
    arrays = read_npz(path)
    if HEADER in arrays:
        raise IqpError("this is a saved result, not a model; open it with load_result")
    known = (*_NPZ_ARRAYS, *_NPZ_SCALARS)
    if unknown := [name for name in arrays if name not in known]:
        raise IqpError(
            f"these arrays are not arguments of solve: {listing(unknown, len(unknown))}; "
            f"the names are {', '.join(known)}"
        )
    _require(arrays, ("c0",), "c0, and G0 unless the model is linear")
    for name in (*_NPZ_SCALARS, "structure", "fix_c"):
        if name in arrays and (
            arrays[name].ndim == 0 or (arrays[name].size == 1 and name not in _NPZ_ARRAYS)
        ):
            arrays[name] = arrays[name].item()
    return Model(arguments={"G0": None} | arrays)


def _bounds(data: dict[str, Any], name: str, count: int) -> Any:
    values = as_real(name, data[name]).astype(np.float64).ravel()
    if len(values) != count:
        raise IqpError(f"{name} has length {len(values)}, not {count}; make it agree with A and q")
    return np.where(np.abs(values) >= _MAT_INFINITY, np.copysign(np.inf, values), values)


def _read_mat(path: Path) -> Model:
    data = read_mat(path)
    _require(data, ("P", "q", "A", "l", "u"), "min ½xᵀPx + qᵀx with l <= A x <= u")
    q = as_vector("q", data["q"])
    n = len(q)
    rows = scipy.sparse.csr_array(as_rows("A", data["A"] if min(data["A"].shape) else [], n))
    m = rows.shape[0]
    lower, upper = _bounds(data, "l", m), _bounds(data, "u", m)
    arguments: dict[str, Any] = {"G0": data["P"], "c0": q}
    bounds = {side: _bounds(data, side, n) for side in ("lb", "ub") if side in data}
    if not bounds and m >= n and not (rows[m - n :] - scipy.sparse.eye_array(n)).count_nonzero():
        m -= n
        bounds = {"lb": lower[m:], "ub": upper[m:]}
    if m:
        arguments["constraints"] = two_sided(rows[:m], lower[:m], upper[:m])
    if "x" in data:
        arguments["x0"] = as_vector("x", data["x"], n, f"q has length {n}")
    offset = as_vector("r", data["r"], 1, "it is the objective's constant")[0] if "r" in data else 0
    return Model(arguments=arguments | bounds, offset=float(offset))


def read_model(path: PathLike) -> Model:
    """Read a QP from a file. Nothing is unpickled.

    Parameters
    ----------
    path : str or path
        An .mps, .qps or .lp file, also gzipped, with the `files` extra; or .mat or .npz.

    Returns
    -------
    Model
        Ready to solve or fit.

    Raises
    ------
    IqpError
        If the file is missing or damaged, or the model has integer variables.

    Examples
    --------
    >>> iqp_fast.read_model("examples/dispatch.lp").row_names
    ['demand', 'emissions', 'pipeline']
    """
    path = as_path(path)
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    with reading(path, f"a {suffix} file"):
        if suffix in (".mps", ".qps", ".lp"):
            return read_highs(path, ".lp" if suffix == ".lp" else ".mps")
        if suffix in (".mat", ".npz"):
            return _read_mat(path) if suffix == ".mat" else _read_npz(path)
        raise IqpError("the extension must name the format: .mps, .qps, .lp, .mat or .npz")
