"""What a model file says of itself, for holding HiGHS's reading against."""

from dataclasses import dataclass, field

# HiGHS drops matrix entries up to this size, and accepts no lower threshold.
SMALLEST_ENTRY = 1e-12
LARGEST_MODEL_FILE = 1e9

Entry = tuple[int, int, float]


@dataclass(eq=False, kw_only=True)
class Declared:
    text: str  # for HiGHS, with stand-ins for the names that it would misread
    real_names: dict[str, str]  # by stand-in
    variables: set[str]
    row_count: int
    maximize: bool
    entry_count: int | None = None  # of the constraint matrix
    has_quadratic_term: bool = False
    # The left bound of each row like `2 <= x + y <= 5`, which HiGHS does not read, and whether
    # it is the lower one.
    left_bounds: dict[int, tuple[float, bool]] = field(default_factory=dict)
    # Entries too small for HiGHS, which go round it.
    tiny_entries: list[Entry] = field(default_factory=list)
    tiny_quadratic_entries: list[Entry] = field(default_factory=list)
