"""Run the benchmarks: python -m bench [SUITE ...] [--long] [--maros FOLDER ...] [--real FOLDER]"""

import argparse
import os
import subprocess
import sys
from functools import partial
from pathlib import Path

from . import (
    batch,
    calibration,
    compare,
    dense,
    fitting,
    large,
    maros,
    paper_tables,
    prediction,
    real,
    recovery,
    stress,
    structure,
    tables,
)
from .report import Report

_SUITES = {
    "compare": compare.run,
    "paper": paper_tables.run,
    "dense": dense.run,
    "large": large.run,
    "structure": structure.run,
    "fit": fitting.run,
    "fleet": fitting.run_large,
    "calibrate": calibration.run,
    "predict": prediction.run,
    "recovery": recovery.run,
    "tables": tables.run,
    "batch": batch.run,
    "stress": stress.run,
}
# These pin OpenBLAS to a kernel other than the one it would choose.
_PINS = ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE")


def main() -> int:
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parser.add_argument(
        "suites", nargs="*", metavar="SUITE", help=f"of {', '.join(_SUITES)}, maros, real"
    )
    parser.add_argument("--long", action="store_true", help="more rounds, seeds and time")
    parser.add_argument("--maros", type=Path, nargs="+", metavar="FOLDER", help="of .mat models")
    parser.add_argument("--real", type=Path, metavar="FOLDER", help="of .npz sets of decisions")
    parser.add_argument("--out", type=Path, default=Path(__file__).parent / "out", metavar="FOLDER")
    args = parser.parse_args()
    if any(name in os.environ for name in _PINS):
        unpinned = {name: value for name, value in os.environ.items() if name not in _PINS}
        return subprocess.call([sys.executable, "-m", "bench", *sys.argv[1:]], env=unpinned)

    suites = dict(_SUITES)
    if args.maros:
        if empty := [folder for folder in args.maros if not any(folder.glob("*.mat"))]:
            parser.error(f"--maros: {empty[0]} holds no .mat files")
        suites["maros"] = partial(maros.run, folders=args.maros)
    if args.real:
        if not any(args.real.glob("*.npz")):
            parser.error(f"--real: {args.real} holds no .npz files")
        suites["real"] = partial(real.run, folder=args.real)
    if unknown := [name for name in args.suites if name not in suites]:
        parser.error(
            f"no suite {unknown[0]}; there are {', '.join(_SUITES)}, maros with --maros, "
            "and real with --real"
        )
    args.out.mkdir(parents=True, exist_ok=True)
    report = Report(args.out, args.long)
    report.describe_machine()
    for name in args.suites or suites:
        suites[name](report)
        report.save()
    return 0


if __name__ == "__main__":
    sys.exit(main())
