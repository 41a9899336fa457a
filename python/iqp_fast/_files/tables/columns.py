"""A table once it is read, without the rows that are no decisions, such as totals."""

import re
from dataclasses import dataclass, field, replace
from itertools import compress, islice

import numpy as np

from iqp_fast._common.errors import IqpError, listing, warn
from iqp_fast._common.linalg import Array, Mask
from iqp_fast._common.on_demand import cached_property
from iqp_fast._files.tables.titles import DATE, check_title

_MEAN_ROUNDING = 1e-6  # so tight that no decision meets it by chance
_TOTAL_ROUNDING = 1e-4  # of a total whose terms were rounded
_SUMMARY_ROUNDING, _NAMED_ROUNDING = 1e-3, 1e-2  # a label such as "mean" is evidence too
SUMMARY_LABEL = re.compile(
    r"(?i)(?<![^\W_])((sub|grand)?tota(ls?|le|ux)|sum(me)?|mean|average|avg|median|(ins)?gesamt"
    r"|zwischensumme|mittelwert|durchschnitt|moyenne|somme|promedio)(?![^\W_])"
)
# These may also be somebody's name, or a scenario's.
_LIKELY = r"(?i)\b(m(in|ax)(imum)?|std\w*|sd|deviation|variance|count|(over)?all)\b|^\d\d?%$"
_WITHOUT_DATES = str.maketrans("", "", "0123456789 :.TZ+/-")
_MOST_SUSPECTS, _LAST_ROWS, _LEAST_SUMMED, _JUDGED = 2000, 8, 3, 8


@dataclass(eq=False)
class Columns:
    names: list[str]
    numbers: Array  # a row for each decision, and a column for each name
    label_headings: list[str]
    label_cells: list[list[str]]  # by column
    lines: list[int]
    units: dict[str, str] = field(default_factory=dict)  # by name

    @cached_property
    def labels(self) -> list[str]:
        """Empty where the table has none."""
        cells = self.label_cells or [[""] * len(self.lines)]
        return [" ".join(it).strip() for it in zip(*cells, strict=True)] if cells[1:] else cells[0]

    def of(self, kept: Mask) -> "Columns":
        if (count := kept.sum()) == len(kept):
            return self
        cells = [[*compress(it, kept)] for it in self.label_cells]
        numbers = self.numbers[:count] if kept[:count].all() else self.numbers[kept]
        lines = [*compress(self.lines, kept)]
        return replace(self, numbers=numbers, label_cells=cells, lines=lines)


def _is_statistic(row: Array, others: Array, *, is_named: bool) -> bool:
    """Unless the row is named, only a sum or a mean counts: a decision may well be the median."""
    if (m := len(others)) < 2 or np.isnan(others).all(axis=0).any() or not np.nan_to_num(row).any():
        return False
    found = [np.nansum(others, axis=0), np.nanmean(others, axis=0)]
    if is_named:
        found += [np.nanstd(others, axis=0) * np.sqrt(m / (m - lost)) for lost in (0, 1)]
        found += [*np.nanquantile(others, np.linspace(0, 1, 5), axis=0), np.full(len(row), m)]
    close = np.isclose(row, found, _NAMED_ROUNDING if is_named else _SUMMARY_ROUNDING, 0)
    return bool((close | np.isnan(row)).all(axis=1).any())


def _summaries(labels: list[str], numbers: Array) -> Mask:
    # Most labels are dates or counts, which one pass over their text sets aside.
    rests = "\0".join(labels).translate(_WITHOUT_DATES).split("\0")
    blank = [k for k, it in enumerate(labels) if not it] if any(labels) and not all(labels) else []
    worded = [*compress(range(len(labels)), rests), *blank]
    sure = {k for k in worded if SUMMARY_LABEL.search(labels[k])}
    named = sure | {k for k in worded if re.search(_LIKELY, labels[k])}
    unnumbered = {k for k in worded if not re.search(r"\d", labels[k])} - named
    # Among dates or counts, a word stands out.
    stands_out = 3 * len(unnumbered) < len(labels) - len(named)
    odd = {k for k in unnumbered if stands_out or not labels[k]}
    found, ordinary = np.zeros(len(labels), dtype=bool), np.ones(len(labels), dtype=bool)
    found[list(named if stands_out else sure)] = True
    ordinary[list(named | odd)] = False
    for k in np.flatnonzero(~ordinary & ~found)[-_MOST_SUSPECTS:]:
        start = k - np.argmin(np.append(ordinary[:k][::-1], False))
        spans = [numbers[start:k], *([numbers[ordinary]] if len(labels) - k <= _LAST_ROWS else [])]
        found[k] = any(_is_statistic(numbers[k], span, is_named=k in named) for span in spans)
    first = int(found.argmax())
    if found[first] and len(labels) - first <= _LAST_ROWS and "sub" not in labels[first].lower():
        found[[k for k in unnumbered | named if k > first]] = True  # the rest of the foot
    return found & ~found.all()


def _refuse_unnamed_total(numbers: Array, lines: list[int]) -> None:
    first = max(len(numbers) - _LAST_ROWS, _LEAST_SUMMED)
    total = np.add.reduce(numbers[:first], axis=0, where=~np.isnan(numbers[:first]))
    for k, row in enumerate(np.nan_to_num(numbers[first:], posinf=0, neginf=0), first):
        # One number may be the sum of those before it by chance.
        is_conclusive = k == len(numbers) - 1 or np.count_nonzero(row) > 1
        if is_conclusive and row.any() and np.allclose(row, total, rtol=_TOTAL_ROUNDING, atol=0):
            raise IqpError(f"line {lines[k]} looks like a total; remove it, or label it Total")
        if k > _LEAST_SUMMED and np.ptp(row) and np.allclose(row, total / k, _MEAN_ROUNDING, 0):
            warn(f"the row on line {lines[k]} is the mean of those above; remove it if it is one")
        total += row


def _commented_out(labels: list[str], lines: list[int]) -> list[int]:
    """`#7` is a label, and `# Monday` or `#2031-05-13` a row that was taken out."""
    marked = np.flatnonzero(np.isin(np.array(labels, "U1"), [*"#/%"])).tolist()
    marked = [k for k in marked if len(marked) < len(labels) and re.match("#|//|%", labels[k])]
    found = [k for k in marked if re.match(rf"[#/%]+(\s|$|{DATE.pattern})", labels[k])]
    fates = {"left out as comments": found, "read as labelled rows": sorted({*marked} - {*found})}
    for fate, some in fates.items():
        if shown := listing((lines[k] for k in some), len(some)):
            warn(f"lines that begin with a mark such as # are {fate}: {shown}")
    return found


def _form_of(label: str) -> tuple[bool, bool, int]:
    words = re.findall(r"\S*[^\W\d_]{3}\S*", label)
    return label.startswith("#"), any(map(str.isdigit, label)), len(words)


def decisions_of(table: Columns, *, has_decisions: bool) -> Columns:
    """Leave out notes and comments, and summaries too if the rows are decisions."""
    labels, lines, kept = table.labels, table.lines, np.zeros(len(table.lines), dtype=bool)
    kept |= ~np.isnan(table.numbers[:, :1]).any(axis=1)  # spares a pass over the other columns
    kept[~kept] = ~np.isnan(table.numbers[~kept]).all(axis=1)
    # An empty row is a decision that nobody recorded, if it is labelled like the others.
    forms = set(map(_form_of, islice(compress(labels, kept), 0 if kept.all() else _MOST_SUSPECTS)))
    for k in np.flatnonzero(~kept):
        check_title(labels[k], lines[k])
        kept[k] = bool(labels[k]) and _form_of(labels[k]) in forms
    table = table.of(kept)
    kept = ~np.isin(np.arange(len(table.lines)), _commented_out(table.labels, table.lines))
    if not (table := table.of(kept)).lines:
        raise IqpError("the file holds no decisions below its heading")
    if not (has_decisions and table.names):
        return table
    # A few columns are as conclusive as all.
    labels, lines, last = table.labels, table.lines, np.nan_to_num(table.numbers[-1])
    numbers = table.numbers[:, np.argsort(last == 0, kind="stable")[:_JUDGED]]
    with np.errstate(all="ignore"):
        found = _summaries(labels, numbers)
        if shown := [f"{labels[k]!r:.40} on line {lines[k]}" for k in np.flatnonzero(found)]:
            warn(f"summary rows are left out: {listing(shown, len(shown))}")
        else:
            _refuse_unnamed_total(numbers, lines)
    return table.of(~found)
