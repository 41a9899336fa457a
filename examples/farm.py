"""A farm model calibrated to its acreage, and then asked about a new water limit.

    python examples/farm.py [PLOT.png]

The farm and its figures are made up.
"""

import sys

import cvxpy as cp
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
    area, margins, water, wanted = (CROPS[name].to_numpy(float) for name in CROPS)
    hectares, margin, limit = cp.Variable(4, nonneg=True), cp.Parameter(4), cp.Parameter()
    hidden, rise = cp.Parameter(4, name="hidden"), cp.Parameter(4, nonneg=True, name="rise")
    profit = (margin - hidden) @ hectares - rise @ cp.square(hectares) / 2
    rules = [cp.sum(hectares) == area.sum(), scarce := water @ hectares <= limit]
    limit.value = 2 * water @ area  # there has been no shortage yet

    # One year's acreage cannot tell how costs rise, so that comes from the elasticities. Each is a
    # further decision: with a margin 1% higher, that crop's area is known, and the others are not.
    situations = np.vstack([margins, margins * (1 + np.eye(4) / 100)])
    areas = np.vstack([area, np.where(np.eye(4), area * (1 + wanted / 100), np.nan)])
    model = iqp_fast.calibrate(
        cp.Problem(cp.Maximize(profit), rules),
        {hectares: areas},
        given={margin: situations},
        learn=[hidden, rise],
        noise=0,
    )
    today, *raised = model.predict()[hectares]
    elasticities = 100 * (np.diagonal(raised) / today - 1)
    assert model.success and np.allclose(elasticities, wanted, rtol=1e-3)
    print("elasticities:", dict(zip(CROPS.index, elasticities.round(2).tolist(), strict=True)))

    limits = np.linspace(0.4, 1.1, 36) * (water @ area)
    dry = model.predict(given={margin: margins, limit: limits})
    planted, worth = dry[hectares], dry[scarce] / 1000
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
