"""A QP read from a file."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import compress
from typing import Any

import numpy as np
import scipy.sparse

from iqp_fast._common.errors import IqpError
from iqp_fast._common.hints import TableLike, VectorLike
from iqp_fast._common.labels import Labels
from iqp_fast._common.linalg import Mask
from iqp_fast._common.on_demand import imported
from iqp_fast._files.auxiliary import auxiliary_columns
from iqp_fast._files.fits.fitting import TableFit, fit_tables
from iqp_fast._files.fits.situations import Tables
from iqp_fast._files.tables.reading import as_table
from iqp_fast._files.tables.request import TableOptions
from iqp_fast._files.tables.stored import is_frame
from iqp_fast._files.tables.variables import Variables
from iqp_fast._fit.result import FitResult
from iqp_fast._input.arguments import NamedPoint
from iqp_fast._input.arrays import as_vector
from iqp_fast._input.containers import Tagged, tagged
from iqp_fast._input.solve_problem import checked_floor
from iqp_fast._input.structure import fixed_mask
from iqp_fast._solve.call import solve
from iqp_fast._solve.result import Result

_CONSTRAINTS = ("A", "A_eq", "constraints", "lb", "ub", "bounds", "active")


def _moves_G(arguments: dict[str, Any]) -> bool:
    """Say if the options move G, even that of a linear model."""
    return bool(arguments.get("min_eigenvalue")) or arguments.get("structure") is not None


def two_sided(rows: Any, lower: Any, upper: Any) -> Any:
    # It is slow to import, and solve does not need it.
    return imported("scipy.optimize").LinearConstraint(rows, lower, upper)


@dataclass(frozen=True, eq=False, kw_only=True)
class Model:
    """What `read_model` returns: a QP with its names.

    Attributes
    ----------
    arguments : dict
        Keyword arguments for `solve`. They always state a minimisation, so a maximised objective is
        negated here and in results.
    size : int
        The number of variables.
    names, row_names : list of str or None
        Of the variables, and of the rows of ``arguments["constraints"]``, if the file has them.
    maximize : bool
        Whether the file maximises.
    offset : float
        The objective's constant, in the file's sign.

    Examples
    --------
    >>> model = iqp_fast.read_model("examples/dispatch.lp")
    >>> model.fit("examples/dispatches.csv", structure="pattern").status
    'solved'
    """

    arguments: dict[str, Any] = field(repr=False)
    names: list[str] | None = field(default=None, repr=False)
    row_names: list[str] | None = field(default=None, repr=False)
    maximize: bool = False
    offset: float = 0.0

    @property
    def size(self) -> int:
        return int(np.size(self.arguments["c0"]))

    def _completed(self, x0: Any, zeroed: Mask) -> Any:
        """Fill in the fixed variables that a labelled decision lacks, and zero the `zeroed`."""
        zeros = dict.fromkeys(compress(self.names or (), zeroed), 0.0)
        if (found := tagged("x0", x0)) is None:
            is_whole = zeros and np.size(x0) == self.size
            return np.where(zeroed, 0.0, as_vector("x0", x0)) if is_whole else x0
        if len(found.axes) != 1:
            return x0
        given = dict(zip(found.axes[0], found.values, strict=True))
        implied = model_variables(self).implied
        rest = {name: it for name, it in implied.items() if name not in given and not np.isnan(it)}
        if len(given) < len(found.values) or not (rest or zeros):
            return x0
        given |= rest | zeros
        return Tagged(np.array(list(given.values())), (list(given),))

    def _hold_constants(self, arguments: dict[str, Any], constants: Mask) -> None:
        """Fix G's row for the objective's constant, which would be a second way to move c."""
        if arguments.get("structure") is not None or arguments.get("method") == "paper":
            return
        labels = Labels({"x": self.names})
        fixed = fixed_mask("fix_G", arguments.get("fix_G", False), labels, self.size)
        arguments["fix_G"] = constants if fixed is None else fixed | constants

    def solve(self, x0: VectorLike | None = None, **options: Any) -> Result:
        """Call `iqp_fast.solve` on this model, with its names in messages and for labels.

        Parameters
        ----------
        x0 : array_like, optional
            It may be left out if the file holds one.
        **options
            Any argument of `iqp_fast.solve`.
        """
        arguments: dict[str, Any] = self.arguments | options | ({} if x0 is None else {"x0": x0})
        if "x0" not in arguments:
            raise IqpError("the model holds no x0; pass the decision that was taken")
        if options.get("bounds") is not None:  # replaces the model's own
            arguments |= {side: options.get(side) for side in ("lb", "ub")}
        if arguments["G0"] is None and _moves_G(arguments):
            arguments["G0"] = scipy.sparse.csr_array((self.size, self.size))
        auxiliary = auxiliary_columns(self.arguments, self.names)
        if auxiliary.constants.any() and arguments["G0"] is not None:
            self._hold_constants(arguments, auxiliary.constants)
        zeroed = auxiliary.idle & ~auxiliary.constants
        if auxiliary.slacks and options.keys().isdisjoint(_CONSTRAINTS):
            folded, zeroed[list(auxiliary.slacks)] = auxiliary.folded(), True
            rows = two_sided(folded.rows, folded.lower, folded.upper)
            arguments |= {"constraints": rows, "lb": folded.lb, "ub": folded.ub}
        extra = zeroed | auxiliary.constants
        if extra.any() and arguments.get("min_eigenvalue") and "G0" not in options:
            floors = checked_floor(arguments["min_eigenvalue"]) * extra  # no change that counts
            arguments["G0"] = arguments["G0"] + scipy.sparse.diags_array(floors)
        row_names = None if "constraints" in options else self.row_names
        x0 = self._completed(arguments["x0"], zeroed)
        arguments["x0"] = NamedPoint(x0, self.names, row_names)
        return solve(**arguments)

    def fit(
        self,
        path: TableLike,
        *,
        features: Sequence[str] | None = None,
        offsets: TableLike | None = None,
        lb: TableLike | None = None,
        ub: TableLike | None = None,
        holdout: float | None = None,
        where: Mapping[str, Any] | None = None,
        rename: Mapping[str, str] | None = None,
        missing: Sequence[Any] | None = None,
        sheet: str | int | None = None,
        encoding: str | None = None,
        **options: Any,
    ) -> FitResult:
        """Call `iqp_fast.fit` on a table of decisions, with this model as prior and constraints.

        The result leaves out the columns that stand for a constant or for the slack of a range.

        Parameters
        ----------
        path : str, path or frame
            The table, as a file or a pandas or polars frame. Columns named like a row, or like
            ``coal.ub``, hold bounds.
        features : list of str, optional
            The headings of the columns whose effect on the costs is learned.
        offsets, lb, ub : str, path or frame, optional
            Tables with a row for each decision, and a column for each variable that they concern.
            Offsets add to the objective in the file's own sign.
        holdout : float, optional
            The share of decisions to keep back. A note of the result gives their error.
        where : dict, optional
            Keeps the rows that have this value, or one of these values, under each heading.
        rename : dict, optional
            The model's name for each of the table's. It applies to every cell with that text.
        missing : list, optional
            Further marks for a missing cell, such as "(D)" or -999.
        sheet : str or int, optional
            The sheet of the workbook `path`, by name or by position from 0.
        encoding : str, optional
            That of text tables, unless it is UTF-8, Windows-1252, or UTF-16 with its mark.
        **options
            Those of `iqp_fast.fit`, other than constraints.
        """
        tables = {"offsets": offsets, "lb": lb, "ub": ub}
        stated = TableOptions.checked(where, rename, missing, sheet, encoding)
        return fit_model(self, path, stated, features, holdout, options | tables).result


def model_variables(model: Model) -> Variables:
    return auxiliary_columns(model.arguments, model.names).variables(model.names)


def fit_model(
    model: Model,
    path: TableLike,
    stated: TableOptions,
    features: Any,
    holdout: float | None,
    options: dict[str, Any],
) -> TableFit:
    """Do the work of `Model.fit`, and return what the command shows besides the result."""
    features = [features] if isinstance(features, str) else list(features or ())
    if not all(isinstance(it, str) and it for it in features) or len({*features}) < len(features):
        raise IqpError(f"features is {features!r:.80}; list headings of the table, each once")
    beside = {
        name: as_table(options.pop(name))
        for name in ("offsets", "lb", "ub")
        if (value := options.get(name)) is not None
        and (name == "offsets" or is_frame(value) or isinstance(value, str | os.PathLike))
    }
    if given := sorted(name for name in _CONSTRAINTS if options.pop(name, None) is not None):
        raise IqpError(
            f"{given[0]} is given, but the constraints come from the model and its tables; pass a "
            "table's path as lb or ub, or call iqp_fast.fit"
        )
    arguments = {k: v for k, v in model.arguments.items() if k not in ("x0", "method")} | options
    if arguments["G0"] is None and _moves_G(arguments):
        arguments["G0"] = scipy.sparse.csr_array((model.size, model.size))
    return fit_tables(
        arguments,
        model.names,
        model.row_names,
        Tables(as_table(path), beside, stated),
        features=features,
        holdout=holdout,
        maximize=model.maximize,
    )
