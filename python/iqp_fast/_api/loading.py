"""Opening a stored result of either kind."""

from iqp_fast._api.fit_result import FitResult, restore_fit
from iqp_fast._api.result import Result, restore
from iqp_fast._base.hints import PathLike
from iqp_fast._export import archive
from iqp_fast._export.objective_state import State


def _restored(state: State) -> Result | FitResult:
    return restore_fit(state) if state.get("kind") == "fit" else restore(state)


def load_result(path: PathLike) -> Result | FitResult:
    """Read what `Result.save` or `FitResult.save` wrote, with its problem. Nothing is unpickled.

    Raises:
        IqpError: If the file is missing, damaged, or from a newer iqp_fast.
    """
    return archive.load(path, _restored)
