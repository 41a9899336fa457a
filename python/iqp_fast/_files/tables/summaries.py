"""Rows that are no decisions: totals, means and their like, and rows that are commented out."""

import re

import numpy as np

from iqp_fast._common.errors import IqpError, listing, warn
from iqp_fast._common.linalg import Array, Mask
from iqp_fast._files.tables.titles import DATE

_MEAN_ROUNDING = 1e-6  # so tight that no decision meets it by chance
_TOTAL_ROUNDING = 1e-4  # of a total whose terms were rounded
_SUMMARY_ROUNDING, _NAMED_ROUNDING = 1e-3, 1e-2  # a label such as "mean" is evidence too
SUMMARY_LABEL = re.compile(
    r"(?<![^\W_])((sub|grand)?tota(ls?|le|ux)|sum(me)?|mean|average|avg|median|(ins)?gesamt"
    r"|zwischensumme|mittelwert|durchschnitt|moyenne|somme|promedio)(?![^\W_])",
    re.IGNORECASE,
)
# These may also be somebody's name, or a scenario's.
_LIKELY = re.compile(
    r"\b(m(in|ax)(imum)?|std\w*|sd|deviation|variance|count|all|overall)\b|^\d\d?%$", re.IGNORECASE
)
_NUMERIC_LABEL = re.compile(r"\d[0-9 :.TZ+/-]*")
_MOST_SUSPECTS, _LAST_ROWS, _LEAST_SUMMED, _JUDGED = 2000, 8, 3, 8


def _is_statistic(row: Array, others: Array, *, is_named: bool) -> bool:
    """Unless the row is named, only a sum or a mean counts: a decision may well be the median."""
    if len(others) < 2 or np.isnan(others).all(axis=0).any() or not np.nan_to_num(row).any():
        return False
    found = [np.nansum(others, axis=0), np.nanmean(others, axis=0)]
    if is_named:
        spread, count = np.nanstd(others, axis=0), np.full(len(row), len(others))
        found += [*np.nanquantile(others, np.linspace(0, 1, 5), axis=0), count, spread]
        found.append(spread * np.sqrt(len(others) / (len(others) - 1)))
    close = np.isclose(
        row, found, rtol=_NAMED_ROUNDING if is_named else _SUMMARY_ROUNDING, atol=0
    ) | np.isnan(row)
    return bool(close.all(axis=1).any())


def _summaries(labels: list[str], numbers: Array, worded: list[int]) -> Mask:
    sure = {k for k in worded if SUMMARY_LABEL.search(labels[k])}
    named = sure | {k for k in worded if _LIKELY.search(labels[k])}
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
            raise IqpError(
                f"the row on line {lines[k]} looks like a total of those above it; remove it, or "
                "label it Total"
            )
        if (
            k > _LEAST_SUMMED
            and np.ptp(row)
            and np.allclose(row, total / k, rtol=_MEAN_ROUNDING, atol=0)
        ):
            warn(f"the row on line {lines[k]} is the mean of those above; remove it if it is one")
        total += row


def uncommented_rows(labels: list[str], lines: list[int]) -> Mask:
    """`#7` is a label, and `# Monday` or `#2031-05-13` a row that was taken out."""
    marked = [k for k, it in enumerate(labels) if it.startswith(("#", "//", "%"))]
    found = np.zeros(len(lines), dtype=bool)
    if len(marked) < len(lines):
        found[[k for k in marked if re.match(rf"[#/%]+(\s|$|{DATE.pattern})", labels[k])]] = 1
        for chosen, fate in (found, "left out as comments"), (~found, "read as labelled rows"):
            if found_on := [lines[k] for k in marked if chosen[k]]:
                shown = listing(found_on, len(found_on))
                warn(f"lines that begin with a mark such as # are {fate}: {shown}")
    return ~found


def decision_rows(labels: list[str], numbers: Array, lines: list[int]) -> Mask:
    """Says what it leaves out."""
    worded = [k for k, it in enumerate(map(_NUMERIC_LABEL.fullmatch, labels)) if not it]
    kept = uncommented_rows(labels, lines)
    # A few columns are as conclusive as all.
    numbers = numbers[:, np.argsort(np.nan_to_num(numbers[-1]) == 0, kind="stable")[:_JUDGED]]
    with np.errstate(all="ignore"):
        summaries = _summaries(labels, numbers, worded) & kept
        if (count := int(summaries.sum())) > 0:
            shown = (f"{labels[k]!r:.40} on line {lines[k]}" for k in np.flatnonzero(summaries))
            warn(f"summary rows are left out: {listing(shown, count)}")
        else:
            _refuse_unnamed_total(numbers, lines)
    return kept & ~summaries
