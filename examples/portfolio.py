"""The returns and the covariance that a held long-only portfolio implies.

    python examples/portfolio.py [PLOT.png]

The prices are the 20-stock S&P 500 sample of skfolio (https://skfolio.org). They end in 2022 and
serve as an example only. The holdings are made up.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from skfolio.datasets import load_sp500_dataset

import iqp_fast

RISK_AVERSION = 4
DAYS_A_YEAR = 252
HOLDINGS = {
    "AAPL": 0.16,
    "MSFT": 0.16,
    "JNJ": 0.12,
    "JPM": 0.10,
    "PG": 0.10,
    "UNH": 0.10,
    "HD": 0.08,
    "XOM": 0.08,
    "KO": 0.06,
    "GE": 0.04,
}


def main() -> None:
    daily = load_sp500_dataset().loc["2018":].pct_change().dropna()
    mean, covariance = DAYS_A_YEAR * daily.mean(), DAYS_A_YEAR * daily.cov()
    volatility = np.sqrt(DAYS_A_YEAR) * daily.std()
    held = pd.Series(HOLDINGS).reindex(daily.columns, fill_value=0.0)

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
        weight_G=len(daily) / (2 * RISK_AVERSION**2),
        weight_c=len(daily) / DAYS_A_YEAR,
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
    axes.plot(names, 100 * mean[order], "o", color="0.5", label="past, 2018 to 2022")
    axes.plot(names, -100 * result.c[order], "D", label="implied by the holdings")
    axes.set(xlabel="stock, and its share of the portfolio", ylabel="return (% a year)")
    axes.legend()
    if len(sys.argv) > 1:
        figure.savefig(sys.argv[1], dpi=100)


if __name__ == "__main__":
    main()
