"""MPS, QPS and LP files, through HiGHS. What it returns is held against what the file declares."""

import math
import re
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from iqp_fast._common.errors import IqpError, import_extra, listing, warn
from iqp_fast._files.models.declared import LARGEST_MODEL_FILE, SMALLEST_ENTRY, Declared, Entry
from iqp_fast._files.models.lp import declared_lp
from iqp_fast._files.models.model import Model, two_sided
from iqp_fast._files.models.mps import declared_mps
from iqp_fast._files.text import as_utf8, read_bytes, text_of

# Earlier versions misread some files without a word.
_OLDEST_HIGHS = (1, 16, 1)
_MEMORY_PER_BYTE = 20
# Repeated terms are summed, as the format means them. Any other warning may have changed the model.
_HARMLESS = "appears more than once"


def _highspy() -> Any:
    module = import_extra("highspy", "files")
    version = module.HIGHS_VERSION_MAJOR, module.HIGHS_VERSION_MINOR, module.HIGHS_VERSION_PATCH
    if version < _OLDEST_HIGHS:
        raise ImportError(
            f"highspy {'.'.join(map(str, version))} misreads some models: run `pip install -U "
            "highspy`",
            name="highspy",
        )
    return module


def _parsed(declared: Declared, suffix: str, path: Path) -> Any:
    highspy, lines = _highspy(), []
    highs = highspy.Highs()
    options = {"log_to_console": False, "small_matrix_value": SMALLEST_ENTRY}
    for name, value in (
        options | {"large_matrix_value": math.inf, "infinite_cost": math.inf}
    ).items():
        highs.setOptionValue(name, value)
    highs.cbLogging.subscribe(lambda event: lines.append(event.message))
    with tempfile.TemporaryDirectory() as folder:
        copy = Path(folder, f"model{suffix}")
        copy.write_text(declared.text, encoding="utf-8")
        status = highs.readModel(str(copy))

    complaints = []
    for mark, _, text in (line.partition(":") for line in lines):
        if mark in ("WARNING", "ERROR"):
            text = re.sub(rf"(?s)\s*--> {re.escape(str(copy))}:(\d+).*", r" on line \1", text)
            text = re.sub(
                r"\w+",
                lambda word: declared.real_names.get(word[0], word[0]),
                text.replace(str(copy), "the file"),
            )
            complaints.append(" ".join(text.split()))
    shown = listing(complaints, len(complaints)) or "HiGHS gives no reason"
    if status == highspy.HighsStatus.kError:
        raise IqpError(f"this is not a complete, valid {suffix[1:].upper()} file: {shown}")
    if harmful := [complaint for complaint in complaints if _HARMLESS not in complaint]:
        raise IqpError(
            f"HiGHS would read another model than the file's: {listing(harmful, len(harmful))}"
        )
    if complaints:
        warn(f"{path}: repeated terms are summed: {shown}")
    return highs.getModel()


def _check_against(declared: Declared, model: Any, names: list[str]) -> None:
    lp = model.lp_
    if odd := sorted(declared.variables.symmetric_difference(names)):
        raise IqpError(
            f"HiGHS misreads the variables {listing(map(repr, odd), len(odd))}; rename them"
        )
    found = {
        "variables": (len(declared.variables), lp.num_col_),
        "rows": (declared.row_count, lp.num_row_),
        "matrix entries": (declared.entry_count, len(lp.a_matrix_.value_)),
        "maximisations": (int(declared.maximize), int(int(lp.sense_) < 0)),
        "quadratic terms": (
            1 if declared.has_quadratic_term else None,
            int(model.hessian_.dim_ > 0),
        ),
    }
    for what, (stated, read) in found.items():
        if stated not in (None, read):
            raise IqpError(
                f"the file has {stated} {what}, but HiGHS reads {read}; write it again in plain MPS"
            )


def _matrix(matrix: Any, tiny: list[Entry], shape: tuple[int, int]) -> Any:
    whole: Any = scipy.sparse.csc_array(shape)
    if len(matrix.value_):
        parts = (
            np.array(matrix.value_),
            np.array(matrix.index_, int),
            np.array(matrix.start_, int),
        )
        whole = scipy.sparse.csc_array(parts, shape=shape)
    if tiny:
        rows, columns, values = map(np.array, zip(*tiny, strict=True))
        whole += scipy.sparse.csc_array((values, (rows, columns)), shape=shape)
    return whole


def read_highs(path: Path, suffix: str) -> Model:
    import_extra("highspy", "files")  # before any work on the file
    text = text_of(as_utf8(read_bytes(path, LARGEST_MODEL_FILE, _MEMORY_PER_BYTE)))
    declared = declared_lp(text) if suffix == ".lp" else declared_mps(text)
    if not declared.variables:
        raise IqpError("the model has no variables; check the file and its extension")
    model = _parsed(declared, suffix, path)
    lp, n = model.lp_, model.lp_.num_col_
    names, row_names = (
        [declared.real_names.get(name, name) for name in stored]
        for stored in (lp.col_names_, lp.row_names_)
    )
    if discrete := [names[j] for j, kind in enumerate(lp.integrality_) if int(kind)]:
        raise IqpError(
            "these variables are integer or semi-continuous: "
            f"{listing(map(repr, discrete), len(discrete))}; the method needs a continuous model, "
            "so relax them, or fix them through their bounds"
        )
    _check_against(declared, model, names)

    sign = -1.0 if declared.maximize else 1.0
    arguments: dict[str, Any] = {"G0": None, "c0": sign * np.array(lp.col_cost_)}
    arguments |= {"lb": np.array(lp.col_lower_), "ub": np.array(lp.col_upper_)}
    if model.hessian_.dim_ or declared.tiny_quadratic_entries:
        triangle = _matrix(model.hessian_, declared.tiny_quadratic_entries, (n, n))
        arguments["G0"] = sign * (triangle + scipy.sparse.triu(triangle.T, 1))
    if lp.num_row_:
        rows = _matrix(lp.a_matrix_, declared.tiny_entries, (lp.num_row_, n))
        lower, upper = np.array(lp.row_lower_), np.array(lp.row_upper_)
        for i, (bound, is_lower) in declared.left_bounds.items():
            (lower if is_lower else upper)[i] = bound
        arguments["constraints"] = two_sided(rows, lower, upper)
    return Model(
        arguments=arguments,
        names=names,
        row_names=row_names or None,
        maximize=declared.maximize,
        offset=lp.offset_,
    )
