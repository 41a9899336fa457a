"""What labels mean: dates as dates, zoned times as instants, numbers as numbers, codes as text."""

import contextlib
import datetime
import re
import warnings
from collections.abc import Hashable, Sequence
from importlib.util import find_spec
from typing import Any

import numpy as np

from iqp_fast._common.errors import IqpError, import_extra
from iqp_fast._common.linalg import Indices

_WRITTEN_DATE = re.compile(
    r"\d{1,4}[-/.]\d{1,2}[-/.]\d{1,4}|\d{4}-\d\d$|.*\b[^\W\d]{3,9}\b.*\b(19|20)\d\d\b"
)
_NUMBER = re.compile(r"[+-]?\d{1,15}(\.\d*)?")
_TIME_OF_DAY = re.compile(r"\d\d?(:\d\d){1,2}")
_ZONE = re.compile(r":\d\d(\.\d+)? ?(Z|UTC|[+-]\d\d(:?\d\d)?)$")


def comparable(label: Any) -> Hashable:
    """NaN equals nothing, a day does not equal its midnight, and a repeated hour no instant."""
    if isinstance(label, float) and label != label:
        return None
    if type(label) is datetime.date:
        return datetime.datetime.combine(label, datetime.time())
    is_zoned = isinstance(label, datetime.datetime) and label.tzinfo
    return label.astimezone(datetime.UTC) if is_zoned else label  # type: ignore[no-any-return]


def _dates(texts: Sequence[str]) -> list[list[Any]]:
    """Return each different reading in which all are dates."""
    pandas, is_zoned = import_extra("pandas", "pandas"), bool(_ZONE.search(texts[0]))
    found: list[list[Any]] = []
    # After a year comes the month, wherever one is.
    orders = (False,) if re.match(r"\d{4}", texts[0]) else (False, True)
    with warnings.catch_warnings(action="ignore"):
        guess = pandas.tseries.api.guess_datetime_format
        forms = [guess(texts[0], dayfirst=is_first) for is_first in orders]
    for form in dict.fromkeys(filter(None, ["ISO8601" * (len(orders) == 1), *forms])):
        with contextlib.suppress(ValueError):
            times = list(pandas.to_datetime(list(texts), format=form, utc=is_zoned).to_pydatetime())
            found += [times] * (times not in found)
    return found


def _meaning(text: str) -> Hashable:
    if _TIME_OF_DAY.fullmatch(text):
        return (*map(int, text.split(":")), 0)[:3]
    return float(text) if _NUMBER.fullmatch(text) else text


def meanings(labels: Sequence[Any]) -> list[list[Any]]:
    """Return the readings of these labels. There are two if days could be months."""
    if not (len(labels) and all(isinstance(it, str) for it in labels)):
        return [list(map(comparable, labels))]
    if _WRITTEN_DATE.match(labels[0]) and find_spec("pandas") and (found := _dates(labels)):
        return found
    plain = list(map(_meaning, labels))
    # Where 1.1 and 1.10 both occur, they are codes.
    return [plain if len(set(plain)) == len(set(labels)) else list(labels)]


def common_meanings(
    name: str, labels: Sequence[Any], owner: str, others: Sequence[Any]
) -> tuple[list[Any], list[Any]]:
    """Return the readings in which two lists of labels are to be compared."""
    pair = [*map(comparable, labels)], [*map(comparable, others)]
    if set(pair[0]) == set(pair[1]):
        return pair
    pairs = [(first, second) for first in meanings(labels) for second in meanings(others)]
    whole = [(a, b) for a, b in pairs if set(a) <= set(b) or set(b) <= set(a)]
    pairs = whole or pairs
    partners = [[*map({key: k for k, key in enumerate(a)}.get, b)] for a, b in pairs]
    if any(it != partners[0] for it in partners):
        raise IqpError(
            f"days and months cannot be told apart in the dates of {name} and {owner}, such as "
            f"{labels[0]!r:.40} and {others[0]!r:.40}; write them with the year first"
        )
    return pairs[0]


def order_of_time(labels: Any, count: int) -> Indices:
    """Return the positions that sort dates, or else the first `count`, as for dates in order."""
    kind = getattr(getattr(labels, "dtype", None), "kind", "O")
    if kind in "fiu" or (kind == "M" and labels.is_monotonic_increasing):
        return np.arange(count)
    orders = []
    for times in meanings(list(labels)):
        if not (times and all(isinstance(it, datetime.datetime) and it == it for it in times)):
            return np.arange(count)
        orders.append(order := sorted(range(len(times)), key=times.__getitem__))
        if times in (ascending := [times[k] for k in order], ascending[::-1]):
            return np.arange(count)
    if orders[0] != orders[-1]:
        raise IqpError(
            f"days and months cannot be told apart in dates such as {labels[0]!r:.40}, which are "
            "not in order; sort them, or write them with the year first"
        )
    return np.array(orders[0])
