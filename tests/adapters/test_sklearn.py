import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import cross_val_score
from sklearn.utils.estimator_checks import parametrize_with_checks

from iqp_fast import IqpError
from iqp_fast.sklearn import DecisionRegressor


@pytest.mark.filterwarnings("ignore::iqp_fast.IqpWarning")
@parametrize_with_checks([DecisionRegressor()])
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)


@pytest.fixture
def market(rng):
    X = pd.DataFrame(rng.uniform(0, 4, (120, 4)), columns=["heat", "p_rice", "p_tea", "stock"])
    X.loc[::3, "stock"] = np.inf
    wanted = pd.DataFrame({"tea": (4 + X.heat - X.p_tea) / 2, "rice": (5 - X.p_rice) / 2})
    return X, wanted.clip(upper=X.stock, axis=0) + rng.normal(0, 0.01, wanted.shape)


@pytest.mark.parametrize("offsets", [["p_tea", "p_rice"], [2, 1]])
def test_columns_are_offsets_limits_or_features(market, offsets):
    model = DecisionRegressor({"offsets": offsets, "ub": "stock"}, lb={"rice": 0, "tea": 0})
    assert cross_val_score(model, *market).min() > 0.99
    result = model.fit(*market).result_
    assert np.allclose(result.F.loc[["tea", "rice"]], [[-1], [0]], atol=0.02)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": {"prices": [0]}}, "columns has 'prices'"),
        ({"columns": {"ub": ["stock"]}, "ub": 3}, "columns has 'ub'"),
        ({"columns": {"offsets": ["p_tea", "p_milk"]}}, r"has \['p_milk'\], which X lacks"),
    ],
)
def test_a_wrong_column_is_named(market, options, message):
    with pytest.raises(IqpError, match=message):
        DecisionRegressor(**options).fit(*market)
