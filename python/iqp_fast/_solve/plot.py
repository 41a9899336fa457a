"""A result as a figure."""

from typing import TYPE_CHECKING, Any, cast

import numpy as np
import scipy.sparse

from iqp_fast._common.errors import import_extra
from iqp_fast._common.linalg import Array, Indices
from iqp_fast._common.matrices import DenseMatrix, FactorMatrix, SparseMatrix
from iqp_fast._common.records import Iteration
from iqp_fast._solve.record import SolveRecord, UpdatedMatrix
from iqp_fast._solve.sparse_path import ProjectedMatrix

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_BARS = 20
_MOST_CELLS = 100
_LONGEST_NAME = 18
_RISE, _FALL = "#b2182b", "#2166ac"


def _names(record: SolveRecord, variables: Indices) -> list[str]:
    labels = record.problem.labels.axes.get("x")
    names = [f"x[{j}]" if labels is None else str(labels[j]) for j in variables]
    short = [name if len(name) <= _LONGEST_NAME else f"{name[:10]}…{name[-7:]}" for name in names]
    return [name.replace("$", r"\$") for name in short]


def _convergence(axes: Any, history: list[Iteration], status: str, tol: float) -> None:
    residuals = np.array([row.residual for row in history]).clip(1e-17, 1e17)
    iterations = [row.iteration for row in history]
    axes.semilogy(iterations, residuals, "o-", color="0.2", markersize=4, label="residual")
    axes.axhline(tol, color="0.5", linestyle="--", label="tol")
    axes.xaxis.get_major_locator().set_params(integer=True, min_n_ticks=1)
    axes.set(title=f"Convergence: {status}", xlabel="Newton iteration")
    axes.legend(frameon=False)


def _changes_in_c(axes: Any, record: SolveRecord, change: Array) -> None:
    shown = np.argsort(-np.abs(change), kind="stable")[:_MOST_BARS]
    colors = [_RISE if value > 0 else _FALL for value in change[shown]]
    axes.barh(range(len(shown)), change[shown], color=colors, tick_label=_names(record, shown))
    axes.invert_yaxis()
    axes.axvline(0, color="0.2", linewidth=0.8)
    axes.locator_params(axis="x", nbins=5)
    axes.ticklabel_format(axis="x", scilimits=(-2, 3))
    share = "" if len(shown) == len(change) else f": the {len(shown)} largest of {len(change)}"
    axes.set(title=f"Changes in c{share}", xlabel="c − c0")


def _block_sizes(record: SolveRecord, starts: Indices) -> Array:
    """Return the root mean square of G − G0 over each block, without forming a dense G."""
    G0 = record.problem.G0
    if (G := record.sparse_G()) is not None and not isinstance(G0, DenseMatrix):
        change = scipy.sparse.coo_array(G - G0.values if isinstance(G0, SparseMatrix) else G)
        if isinstance(G0, FactorMatrix):  # what the structure drops is left out
            change.data = change.data - G0.entries(
                change.row.astype(np.intp), change.col.astype(np.intp)
            )
        sums = np.zeros((len(starts), len(starts)))
        cells = tuple(
            np.searchsorted(starts, side, side="right") - 1 for side in (change.row, change.col)
        )
        np.add.at(sums, cells, change.data**2)
    elif isinstance(update := record.matrix(), ProjectedMatrix) or (
        isinstance(update, UpdatedMatrix) and update.G0 is not G0
    ):
        # Random signs on each block of columns give an estimate.
        n = len(record.problem.x0)
        signs, blocks = (
            np.random.default_rng(0).choice([-1.0, 1.0], n),
            np.searchsorted(starts, np.arange(n), side="right") - 1,
        )
        probes = (signs * (blocks == k) for k in range(len(starts)))
        sums = np.array(
            [np.add.reduceat((update.multiply(it) - G0.multiply(it)) ** 2, starts) for it in probes]
        )
        sums = (sums + sums.T) / 2
    elif not isinstance(update, UpdatedMatrix):
        squares = np.square(np.asarray(record.dense_G()) - record.problem.G0.dense())
        sums = np.add.reduceat(np.add.reduceat(squares, starts, axis=0), starts, axis=1)
    else:
        parts = np.split(update.vectors, starts[1:])
        grams = np.array([part.T @ part * update.weights for part in parts])
        sums = np.einsum("iab,jba->ij", grams, grams).clip(0)
    counts = np.diff(starts, append=len(record.problem.x0))
    return np.asarray(np.sqrt(sums / np.outer(counts, counts)))


def _changes_in_G(axes: Any, record: SolveRecord) -> None:
    n = len(record.problem.x0)
    axes.set(title="Changes in G")
    if record.problem.fix_G:
        axes.text(0.5, 0.5, "G is fixed", ha="center", transform=axes.transAxes)
        axes.set(xticks=[], yticks=[])
        return
    extent = (-0.5, n - 0.5, n - 0.5, -0.5)
    if n <= _MOST_CELLS:
        change = np.asarray(record.dense_G()) - record.problem.G0.dense()
        limit = np.abs(change).max() or 1
        image = axes.imshow(change, cmap="RdBu_r", vmin=-limit, vmax=limit, extent=extent)
        label = "G − G0"
    else:
        sizes = _block_sizes(record, np.arange(_MOST_CELLS) * n // _MOST_CELLS)
        image = axes.imshow(sizes, cmap="magma_r", vmin=0, vmax=sizes.max() or 1, extent=extent)
        label = f"RMS of G − G0 in blocks of about {round(n / _MOST_CELLS)}"
    axes.figure.colorbar(image, ax=axes, label=label, shrink=0.8)
    if n <= _MOST_BARS:
        names = _names(record, np.arange(n))
        axes.set_xticks(range(n), names, rotation=90)
        axes.set_yticks(range(n), names)
    else:
        axes.locator_params(nbins=5, integer=True)
        axes.set(xlabel="variable", ylabel="variable")


def plot_result(
    record: SolveRecord, z: Array, history: list[Iteration], status: str, tol: float
) -> "Figure":
    pyplot = import_extra("matplotlib.pyplot", "plot")
    figure, axes = pyplot.subplots(
        1, 3, figsize=(14, 4.6), layout="constrained", width_ratios=(0.8, 1, 1.15)
    )
    _convergence(axes[0], history, status, tol)
    _changes_in_c(axes[1], record, -z)
    _changes_in_G(axes[2], record)
    return cast("Figure", figure)
