"""A fit as a figure."""

from typing import TYPE_CHECKING, cast

import numpy as np

from iqp_fast._common.errors import import_extra
from iqp_fast._common.labels import Labels
from iqp_fast._common.linalg import Array

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_POINTS = 20_000
_NAMED_OUTLIERS = 3


def plot_fit(X: Array, fitted: Array, residuals: Array, noise: float, labels: Labels) -> "Figure":
    pyplot = import_extra("matplotlib.pyplot", "plot")
    figure, (pairs, errors) = pyplot.subplots(
        1, 2, figsize=(11, 4.6), layout="constrained", width_ratios=(1, 1.3)
    )
    shown = slice(None, None, -(-fitted.size // _MOST_POINTS))
    variables = np.broadcast_to(np.arange(fitted.shape[1]) % 10, fitted.shape)
    pairs.scatter(
        fitted[shown],
        X[shown],
        s=5,
        c=variables[shown],
        cmap="tab10",
        vmin=0,
        vmax=10,
        alpha=0.5,
        linewidths=0,
    )
    pairs.axline((float(fitted.mean()),) * 2, slope=1, color="0.2", linewidth=0.8)
    pairs.set(title="Each entry, coloured by variable", xlabel="predicted", ylabel="observed")

    errors.plot(residuals, ".", color="0.3", markersize=3)
    errors.axhline(noise, color="#b2182b", linestyle="--", label="noise")
    for k in np.argsort(-residuals)[:_NAMED_OUTLIERS]:
        if residuals[k] > 3 * np.nanmedian(residuals):
            name = str(labels.axes["decisions"][k] if "decisions" in labels.axes else k)
            errors.annotate(
                name.replace("$", r"\$"),
                (k, residuals[k]),
                xytext=(4, -3),
                textcoords="offset points",
            )
    errors.set(
        title="Each decision's residual",
        xlabel="decision",
        ylabel="root mean square",
        ylim=(0, None),
    )
    errors.legend(frameon=False, loc="lower right")
    return cast("Figure", figure)
