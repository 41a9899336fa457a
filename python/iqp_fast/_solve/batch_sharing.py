"""Finding the large arguments that the problems of a batch have in common."""

import inspect
import math
from collections import Counter, defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from iqp_fast._input.shared_estimate import SharedEstimate
from iqp_fast._solve.call import solve

_POSITIONAL = list(inspect.signature(solve).parameters)[:5]
_MATRICES = ("G0", "A", "A_eq", "constraints")
_LEAST_ENTRIES, _LEAST_PROBLEMS, _SAMPLE = 10_000, 3, 64


def by_keyword(problem: Any) -> Any:
    """Name a tuple's arguments. Anything malformed is left for its own task to refuse."""
    if isinstance(problem, tuple) and len(problem) <= len(_POSITIONAL):
        return dict(zip(_POSITIONAL, problem, strict=False))
    return dict(problem) if isinstance(problem, Mapping) else problem


def _is_large(value: Any) -> bool:
    value = value.A if hasattr(value, "keep_feasible") and hasattr(value, "A") else value
    shape = getattr(value, "shape", None)
    return isinstance(shape, tuple) and None not in shape and math.prod(shape) >= _LEAST_ENTRIES


class _Originals:
    """The first of equal arrays stands for all. Other containers are shared by identity alone."""

    def __init__(self) -> None:
        self._by_identity: dict[int, Any] = {}
        self._by_sample: dict[Any, Any] = {}

    def of(self, value: Any) -> Any:
        if type(value) is not np.ndarray or value.dtype.kind != "f":
            return value
        if id(value) not in self._by_identity:
            sample = value.flat[:: value.size // _SAMPLE + 1].tobytes()
            first = self._by_sample.setdefault((value.shape, value.dtype, sample), value)
            is_equal = first is value or np.array_equal(first, value)
            self._by_identity[id(value)] = first if is_equal else value
        return self._by_identity[id(value)]


def shared_estimates(problems: list[Any]) -> list[SharedEstimate | None]:
    """Return each problem's shared arguments, and take them out of the problem."""
    originals = _Originals()
    large = [
        {name: originals.of(problem[name]) for name in _MATRICES if _is_large(problem.get(name))}
        if isinstance(problem, dict)
        else {}
        for problem in problems
    ]
    uses = Counter(id(value) for arrays in large for value in arrays.values())
    groups: defaultdict[int, list[int]] = defaultdict(list)
    for place, arrays in enumerate(large):
        if common := [value for value in arrays.values() if uses[id(value)] >= _LEAST_PROBLEMS]:
            groups[id(common[0])].append(place)
    found: list[SharedEstimate | None] = [None] * len(problems)
    for places in groups.values():
        shared = SharedEstimate(
            {
                name: value
                for name, value in large[places[0]].items()
                if all(large[place].get(name) is value for place in places)
            }
        )
        for place in places:
            found[place] = shared
            for name in shared.arguments:
                del problems[place][name]
    return found
