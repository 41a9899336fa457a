"""The returns and the covariance that a held long-only portfolio implies.

    python examples/portfolio.py [PLOT.png]

The prices are the sample of six stocks that Plotly ships (https://plotly.com), by the week in 2018
and 2019. They serve as an example only. The holdings are made up.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from plotly.data import stocks

import iqp_fast

RISK_AVERSION = 4
WEEKS_A_YEAR = 52
HOLDINGS = {"MSFT": 0.4, "AAPL": 0.25, "GOOG": 0.2, "AMZN": 0.15}


def main() -> None:
    weekly = stocks(indexed=True).pct_change().dropna()
    mean, covariance = WEEKS_A_YEAR * weekly.mean(), WEEKS_A_YEAR * weekly.cov()
    volatility = np.sqrt(WEEKS_A_YEAR) * weekly.std()
    held = pd.Series(HOLDINGS).reindex(weekly.columns, fill_value=0.0)

    # The investor minimises ½·RISK_AVERSION·xᵀΣx − μᵀx, long only and fully invested.
    result = iqp_fast.solve(
        RISK_AVERSION * covariance,
        -mean,
        held,
        A_eq=np.ones(len(held)),
        b_eq=1,
        lb=0,
        # Changes count in correlations and Sharpe ratios, each against its sampling variance.
        scale=1 / volatility,
        weight_G=len(weekly) / (2 * RISK_AVERSION**2),
        weight_c=len(weekly) / WEEKS_A_YEAR,
    )
    print(result)
    print("verified:", bool(result.verify()))

    table = {
        "held": held,
        "past return": mean,
        "implied return": -result.c,
        "past volatility": volatility,
        "implied volatility": np.sqrt(np.diag(result.G) / RISK_AVERSION),
    }
    print(pd.DataFrame(table).to_string(float_format="{:.2%}".format))

    figure, axes = plt.subplots(figsize=(10, 4), layout="constrained")
    order = held.sort_values(ascending=False, kind="stable").index
    names = [f"{name}\n{held[name]:.0%}" for name in order]
    axes.vlines(names, 100 * mean[order], -100 * result.c[order], color="0.7")
    axes.plot(names, 100 * mean[order], "o", color="0.5", label="past, 2018 and 2019")
    axes.plot(names, -100 * result.c[order], "D", label="implied by the holdings")
    axes.set(xlabel="stock, and its share of the portfolio", ylabel="return (% a year)")
    axes.legend()
    if len(sys.argv) > 1:
        figure.savefig(sys.argv[1], dpi=100)


if __name__ == "__main__":
    main()
