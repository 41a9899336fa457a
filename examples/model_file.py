"""Calibrate the costs in a model file, so that an observed dispatch becomes its optimum.

python examples/model_file.py [ADJUSTED.mps]
"""

import sys
from pathlib import Path

import iqp_fast

HERE = Path(__file__).parent
TYPICAL_MEGAWATTS = 200


def main() -> None:
    model = iqp_fast.read_model(HERE / "dispatch.lp")
    observed = iqp_fast.read_x0(HERE / "dispatch.csv", model)
    # The pattern keeps unrelated plants apart, and the floor makes the dispatch the only optimum.
    result = model.solve(
        observed, structure="pattern", scale=TYPICAL_MEGAWATTS, min_eigenvalue=0.005
    )
    print(result)
    print("verified:", bool(result.verify()))

    print(f"{'plant':<10}{'cost':>8}{'implied':>9}{'curvature':>11}{'implied':>9}")
    before = model.arguments
    for j, name in enumerate(model.names or ()):
        costs = f"{before['c0'][j]:8.2f}{result.c[j]:9.2f}"
        print(f"{name:<10}{costs}{before['G0'][j, j]:11.4f}{result.G[j, j]:9.4f}")
    for name, price in zip(model.row_names or (), result.u_constraints, strict=True):
        print(f"implied price of {name}: {price:.2f}")
    if len(sys.argv) > 1:
        iqp_fast.write_model(sys.argv[1], result, like=model)


if __name__ == "__main__":
    main()
