"""Generator costs from a year of noisy dispatches, scored on the month after it.

    python examples/fleet.py [PLOT.png]

The fleet, its demand and its outages are made up.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import iqp_fast

METER_NOISE = 5.0  # MW
FLEET = pd.DataFrame(
    {
        "lignite": (14, 0.020, 100, 500),
        "coal": (20, 0.025, 60, 450),
        "gas 1": (26, 0.040, 0, 400),
        "gas 2": (29, 0.030, 0, 400),
        "biomass": (31, 0.080, 0, 150),
        "peaker": (36, 0.100, 0, 200),
    },
    index=["cost", "curvature", "least", "most"],
).T


def merit_order(demand: pd.Series, lb: pd.DataFrame, ub: pd.DataFrame) -> pd.DataFrame:
    """The least-cost dispatch, by bisection on the price."""
    low, high = np.zeros((len(demand), 1)), np.full((len(demand), 1), 100.0)
    for _ in range(50):
        price = (low + high) / 2
        wanted = (price - FLEET["cost"].to_numpy()) / FLEET["curvature"].to_numpy()
        output = wanted.clip(lb.to_numpy(), ub.to_numpy())
        is_short = (output.sum(axis=1) < demand.to_numpy())[:, None]
        low, high = np.where(is_short, price, low), np.where(is_short, high, price)
    return pd.DataFrame(output, lb.index, lb.columns)


def main() -> None:
    rng, days = np.random.default_rng(0), pd.date_range("2023-01-01", "2024-01-31")
    is_on = pd.DataFrame(rng.random((len(days), len(FLEET))) > 0.1, days, FLEET.index)
    lb, ub = is_on * FLEET["least"], is_on * FLEET["most"]
    load = 0.6 + 0.2 * np.cos(2 * np.pi * np.arange(len(days)) / 365)
    demand = ub.sum(axis=1) * (load + rng.uniform(-0.15, 0.15, len(days)))
    metered = merit_order(demand, lb, ub) + rng.normal(0, METER_NOISE, lb.shape)
    year, month = days.year == 2023, days.year == 2024

    # Decisions fix costs only up to a factor and a shift, so two known costs anchor the rest.
    known = ["lignite", "peaker"]
    guess = FLEET["cost"][known].reindex(FLEET.index, fill_value=25.0)
    result = iqp_fast.fit(
        0.05,
        guess,
        metered[year],
        A_eq=np.ones(len(FLEET)),
        b_eq=demand[year],
        lb=lb[year],
        ub=ub[year],
        structure="diagonal",
        fix_c=known,
    )
    print(result)
    table = {
        "cost": FLEET["cost"],
        "fitted": result.c,
        "curvature": FLEET["curvature"],
        "fitted curvature": np.diag(result.G),
    }
    print(pd.DataFrame(table).round(3))
    error = result.score(metered[month], b_eq=demand[month], lb=lb[month], ub=ub[month])
    print(f"error on the held-out month: {error:.1f} MW, with a meter noise of {METER_NOISE} MW")

    loads = np.linspace(200, 2050, 100)[:, None]
    output, shadow = result.predict(
        b_eq=loads, lb=FLEET["least"], ub=FLEET["most"], multipliers=True
    )
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
    left.stackplot(loads[:, 0], np.transpose(output), labels=list(FLEET.index))
    left.set(xlabel="demand (MW)", ylabel="predicted output (MW)")
    right.plot(loads, shadow.u_ub, label=[f"capacity of {name}" for name in FLEET.index])
    right.plot(loads, shadow.u_eq, "k", label="demand")
    right.set(xlabel="demand (MW)", ylabel="shadow price (euros per MWh)")
    left.legend(loc="upper left")
    right.legend(fontsize="small")
    if len(sys.argv) > 1:
        figure.savefig(sys.argv[1], dpi=100)


if __name__ == "__main__":
    main()
