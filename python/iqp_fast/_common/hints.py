"""The types of the public arguments and results."""

import os
from collections.abc import Collection, Hashable, Mapping, Sequence
from typing import Any, Literal, Protocol, TypeAlias

from numpy.typing import ArrayLike


class SparseLike(Protocol):
    """A SciPy sparse matrix or array."""

    def tocsr(self) -> object: ...


class Limits(Protocol):
    """A scipy.optimize.Bounds or LinearConstraint."""

    @property
    def lb(self) -> ArrayLike: ...
    @property
    def ub(self) -> ArrayLike: ...


VectorLike: TypeAlias = ArrayLike | Mapping[Any, float]
MatrixLike: TypeAlias = ArrayLike | SparseLike | Mapping[Any, Any]
LimitsLike: TypeAlias = VectorLike | Sequence[float | None]
Pair: TypeAlias = Sequence[float | None]
BoundsLike: TypeAlias = Limits | Pair | Sequence[Pair] | Mapping[Any, Pair] | ArrayLike
# A boolean mask, or positions, or labels.
Selection: TypeAlias = ArrayLike | Collection[Hashable]
StructureLike: TypeAlias = Literal["diagonal", "pattern"] | Sequence[MatrixLike] | Selection
PathLike: TypeAlias = str | os.PathLike[str]

Loss: TypeAlias = Literal["decision", "gap"]
Method: TypeAlias = Literal["auto", "general", "low_rank", "sparse", "paper"]
SolutionPath: TypeAlias = Literal["general", "low_rank", "sparse", "fixed", "blocks", "parameters"]
Status: TypeAlias = Literal[
    "solved",
    "max_iter",
    "time_limit",
    "stopped",
    "stalled",
    "numerical_error",
    "paper_stop",
    "infeasible",
]
# A NumPy array, or a pandas object where the input had labels.
Labelled: TypeAlias = Any
TableLike: TypeAlias = Any  # a PathLike, or a pandas or polars frame
