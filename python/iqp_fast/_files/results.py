"""Opening a stored result of either kind."""

from iqp_fast._common.hints import PathLike
from iqp_fast._fit.result import FitResult, restore_fit
from iqp_fast._solve.result import Result, restore
from iqp_fast._storage import npz
from iqp_fast._storage.state import State


def _restored(state: State) -> Result | FitResult:
    return restore_fit(state) if state.get("kind") == "fit" else restore(state)


def load_result(path: PathLike) -> Result | FitResult:
    """Read what `Result.save` or `FitResult.save` wrote. Nothing is unpickled.

    Parameters
    ----------
    path : str or path
        The .npz file.

    Returns
    -------
    Result or FitResult
        With its problem, so that its methods work.

    Raises
    ------
    IqpError
        If the file is missing, damaged, or from a newer iqp_fast.

    Examples
    --------
    >>> iqp_fast.solve([[2.0]], [-50], [30]).save("result.npz")
    >>> bool(iqp_fast.load_result("result.npz").verify())
    True
    """
    return npz.load(path, _restored)
