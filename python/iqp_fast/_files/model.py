"""A QP read from a file."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import scipy.sparse

from iqp_fast._api.result import Result
from iqp_fast._api.solve import solve
from iqp_fast._base.errors import IqpError
from iqp_fast._base.hints import VectorLike
from iqp_fast._input.arguments import NamedPoint


def two_sided(rows: Any, lower: Any, upper: Any) -> Any:
    from scipy.optimize import LinearConstraint  # slow to import, and solve does not need it

    return LinearConstraint(rows, lower, upper)


@dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    """What `read_model` returns.

    Attributes:
        arguments: Keyword arguments for `solve`. They always state a minimisation, so a
            maximised objective is negated here and in results.
        names: The variables' names, if the file has them.
        row_names: The names of the rows of arguments["constraints"], likewise.
        maximize: Whether the file maximises.
        offset: The objective's constant, in the file's sign.
    """

    arguments: dict[str, Any] = field(repr=False)
    names: list[str] | None = field(default=None, repr=False)
    row_names: list[str] | None = field(default=None, repr=False)
    maximize: bool = False
    offset: float = 0.0

    @property
    def size(self) -> int:
        """The number of variables."""
        return int(np.size(self.arguments["c0"]))

    def solve(self, x0: VectorLike | None = None, **options: Any) -> Result:
        """Call `iqp_fast.solve` on this model. x0 may be left out if the file holds one.

        Messages use the file's names, and labelled arguments are matched to them.
        """
        arguments = self.arguments | options | ({} if x0 is None else {"x0": x0})
        if "x0" not in arguments:
            raise IqpError("the model holds no x0; pass the decision that was taken")
        if options.get("bounds") is not None:  # replaces the model's own
            arguments |= {side: options.get(side) for side in ("lb", "ub")}
        if arguments["G0"] is None and arguments.get("min_eigenvalue"):
            arguments["G0"] = scipy.sparse.csr_array((self.size, self.size))
        row_names = None if "constraints" in options else self.row_names
        arguments["x0"] = NamedPoint(arguments["x0"], self.names, row_names)
        return solve(**arguments)
