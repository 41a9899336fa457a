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
from iqp_fast._input.containers import Tagged, tagged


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

    def _fixed_values(self) -> dict[str, float]:
        """Of the named variables whose bounds are equal."""
        lb, ub = (self.arguments.get(side) for side in ("lb", "ub"))
        if self.names is None or not all(
            isinstance(side, np.ndarray) and side.shape == (self.size,) for side in (lb, ub)
        ):
            return {}
        return {self.names[j]: float(self.arguments["lb"][j]) for j in np.flatnonzero(lb == ub)}

    def _completed(self, x0: Any) -> Any:
        """A labelled decision may leave out the variables that their bounds fix."""
        found = tagged("x0", x0)
        if found is None or len(found.axes) != 1:
            return x0
        named = set(found.axes[0])
        rest = {name: value for name, value in self._fixed_values().items() if name not in named}
        return (
            Tagged(np.append(found.values, list(rest.values())), ([*found.axes[0], *rest],))
            if rest
            else x0
        )

    def solve(self, x0: VectorLike | None = None, **options: Any) -> Result:
        """Call `iqp_fast.solve` on this model. x0 may be left out if the file holds one.

        Messages use the file's names, and labelled arguments are matched to them.
        """
        arguments: dict[str, Any] = self.arguments | options | ({} if x0 is None else {"x0": x0})
        if "x0" not in arguments:
            raise IqpError("the model holds no x0; pass the decision that was taken")
        if options.get("bounds") is not None:  # replaces the model's own
            arguments |= {side: options.get(side) for side in ("lb", "ub")}
        has_structure = arguments.get("structure") is not None
        if arguments["G0"] is None and (arguments.get("min_eigenvalue") or has_structure):
            arguments["G0"] = scipy.sparse.csr_array((self.size, self.size))
        elif (
            "Constant" in (self.names or ())
            and self._fixed_values().get("Constant") == 1
            and not (has_structure or arguments.get("min_eigenvalue"))
            and arguments.get("method") != "paper"
        ):
            # Gurobi's column for the objective's constant would be a second way to move c.
            arguments.setdefault("fix_G", ["Constant"])
        row_names = None if "constraints" in options else self.row_names
        arguments["x0"] = NamedPoint(self._completed(arguments["x0"]), self.names, row_names)
        return solve(**arguments)
