"""Damaged files give values or an IqpError that names a cause."""

import random
import re

import pytest

import iqp_fast
from tests.conftest import EXAMPLES
from tests.files import test_x0_files
from tests.files.test_model_dialects import BODY, FIXED, GUROBI_LP
from tests.files.test_model_files import LP, MPS
from tests.files.test_solution_files import MODEL, WRITTEN

PIECES = [
    *"\n\t ,;:=\"'[]{}<>#$%*\\-+.0",
    "",
    "1e999",
    "nan",
    "\x1b",
    "é",
    "RHS",
    "End",
    "oil",
    "AAA",
]


def damaged(text, rng):
    parts = re.findall(r"\w+|\W", text)
    for _ in range(rng.randint(1, 3)):
        start = rng.randrange(len(parts))
        parts[start : start + rng.choice([0, 1, 1, 5, 999])] = [rng.choice(PIECES + parts[:20])]
    return "".join(parts)


def read_decision(path):
    return iqp_fast.read_x0(path, test_x0_files.model())


@pytest.mark.filterwarnings("ignore::iqp_fast.IqpWarning")
@pytest.mark.parametrize(
    ("name", "samples", "read"),
    [
        ("m.mps", [MPS, BODY, FIXED], iqp_fast.read_model),
        ("m.lp", [LP, GUROBI_LP], iqp_fast.read_model),
        ("x.sol", list(WRITTEN.values()), lambda path: iqp_fast.read_x0(path, MODEL)),
        ("x.csv", test_x0_files.POSITIONAL + test_x0_files.NAMED, read_decision),
        ("x.txt", test_x0_files.POSITIONAL, iqp_fast.read_x0),
        (
            "x.tab",
            test_x0_files.NAMED,
            lambda path: iqp_fast.read_x0(path, test_x0_files.model(), column="value"),
        ),
    ],
)
def test_readers(tmp_path, name, samples, read):
    rng, path = random.Random(name), tmp_path / name
    for _ in range(10 * EXAMPLES):
        path.write_text(text := damaged(rng.choice(samples), rng), encoding="utf-8")
        try:
            read(path)
        except iqp_fast.IqpError as error:
            assert isinstance(error.__cause__, iqp_fast.IqpError), (text, error)
