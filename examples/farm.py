"""A farm model calibrated to its acreage, and then asked about a new water limit.

    python examples/farm.py [PLOT.png]

The farm and its figures are made up.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import iqp_fast

CROPS = pd.DataFrame(
    {
        "hectares": [120, 80, 40, 60],
        "margin": [900, 1300, 2100, 700],  # euros for a hectare
        "water": [1.0, 4.5, 5.5, 0.5],  # thousands of m³ for a hectare
        "elasticity": [1.0, 0.8, 0.5, 1.5],  # of the area, to the margin
    },
    index=["wheat", "maize", "potatoes", "barley"],
)


def main() -> None:
    area, water = CROPS["hectares"], CROPS["water"]
    # One year's acreage cannot tell how costs rise, so that comes from the elasticities.
    curvature = np.diag(CROPS["margin"] / (CROPS["elasticity"] * area))
    gradient = -CROPS["margin"] - curvature @ area
    land = {"A_eq": np.ones(len(area)), "b_eq": area.sum(), "lb": 0}
    result = iqp_fast.solve(curvature, gradient, area, fix_G=True, **land)
    print("verified:", bool(result.verify()))
    print("hidden cost, in euros for a hectare:", (-result.z).round().to_dict())

    # A fit with everything fixed is the calibrated model, ready to predict.
    model = iqp_fast.fit(result.G, result.c, area.to_frame().T, fix_G=True, fix_c=True, **land)
    limits = np.linspace(0.4, 1.1, 36) * (water @ area)
    planted, shadow = model.predict(A=[-water.to_numpy()], b=-limits[:, None], multipliers=True)
    planted, worth = np.asarray(planted), np.asarray(shadow.u)[:, 0] / 1000
    print(f"at 70% of today's water, one more m³ is worth {worth[15]:.2f} euros")

    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained", sharex=True)
    left.plot(limits, planted, label=list(CROPS.index))
    left.plot([water @ area] * len(area), area, "ko", label="observed")
    left.set(xlabel="water limit (1000 m³)", ylabel="area (ha)")
    right.plot(limits, worth, "k", label="shadow price of water")
    right.set(xlabel="water limit (1000 m³)", ylabel="euros per m³")
    left.legend()
    right.legend()
    if len(sys.argv) > 1:
        figure.savefig(sys.argv[1], dpi=100)


if __name__ == "__main__":
    main()
