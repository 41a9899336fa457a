"""Learning from noisy decisions, and using what was learned."""

import pickle

import numpy as np
import pandas as pd
import pytest

import iqp_fast
from bench.fit_instances import market
from iqp_fast import InfeasibleError, IqpError, IqpWarning, TooLargeError
from tests.checks import assert_close

NAMES = list("abcde")


@pytest.fixture
def truth():
    return market(5)


def labelled_fit_case(case):
    days = pd.date_range("2024-01-01", periods=len(case["X"]))
    rows = ["r0", "r1", "r2"]
    return case | {
        "X": pd.DataFrame(case["X"], days, NAMES),
        "G0": 1.0,
        "c0": 0.0,
        "offsets": pd.DataFrame(case["offsets"], days, NAMES).iloc[::-1, ::-1],
        "A": pd.DataFrame(case["A"], rows, NAMES).iloc[:, ::-1],
        "b": pd.DataFrame(case["b"], days, rows).iloc[::-1, ::-1],
    }


@pytest.mark.parametrize("noise", [0.02, 0.2])
def test_the_decision_loss_beats_the_gap_loss_and_finds_the_noise(truth, noise):
    case = truth.observed(300, noise)
    result, convex = iqp_fast.fit(**case), iqp_fast.fit(**case, loss="gap")
    assert result.success and "local optimum" in result.message
    assert result.noise == pytest.approx(noise, rel=0.1)
    assert truth.error(result.G, result.c) < min(0.25 * noise, truth.error(convex.G, convex.c))
    with pytest.raises(IqpError, match="no certificate"):
        result.verify()


def test_units_do_not_matter(truth):
    case = truth.observed(100, 0.1)
    result = iqp_fast.fit(**case)
    in_thousands = {name: 1e3 * case[name] for name in ("X", "b", "lb", "ub")}
    in_thousands |= {"G0": 1e-5 * case["G0"], "offsets": 1e-2 * case["offsets"]}
    assert_close(iqp_fast.fit(**case | in_thousands).predict(), 1e3 * result.predict(), 1e-3)


def test_features_are_learned(truth, rng):
    seen, features, F = truth.situations(300), rng.standard_normal((300, 2)), rng.random((5, 2))
    X = truth.decisions(seen | {"offsets": seen["offsets"] + features @ F.T})
    result = iqp_fast.fit(1, 0, X + rng.normal(0, 0.02, X.shape), features=features, **seen)
    assert_close(result.F, F, 0.02)


def test_predict_and_score_on_new_situations(truth):
    result, unseen = iqp_fast.fit(**truth.observed(100, 0.05)), truth.situations(20)
    expected = truth.decisions(unseen, result.G, result.c)
    assert_close(result.predict(**unseen), expected, 1e-6)
    new = {name: unseen[name] for name in ("b", "offsets")}
    assert result.score(expected + 0.5, **new) == pytest.approx(0.5)
    with pytest.raises(IqpError, match="b differed between the fitted decisions"):
        result.predict(offsets=unseen["offsets"])


def test_an_outlier_has_the_largest_residual(truth):
    case = truth.observed(100, 0.02)
    case["X"][17] = 0
    assert iqp_fast.fit(**case).residuals.argmax() == 17


def test_standard_errors_match_the_scatter_of_repeated_fits(truth, rng):
    case = truth.observed(80, 0)
    fits = [
        iqp_fast.fit(**case | {"X": case["X"] + rng.normal(0, 0.02, (80, 5))}) for _ in range(25)
    ]
    for name in ("G", "c"):
        scatter = np.std([getattr(result, name) for result in fits], axis=0)
        assert np.mean(scatter / getattr(fits[0].standard_errors, name)) == pytest.approx(
            1, abs=0.25
        )


def test_a_variable_that_never_leaves_its_bound_is_named(truth):
    truth.c[3] = 20
    truth.A[:, 3] = 0
    result = iqp_fast.fit(**labelled_fit_case(truth.observed(60, 0.02)))
    assert list(result.unidentified) == ["d"]
    assert "never leave a bound" in result.notes[-1]


def test_frames_align_on_both_axes(truth):
    case = truth.observed(40, 0.1)
    plain, result = iqp_fast.fit(**case), iqp_fast.fit(**labelled_fit_case(case))
    assert list(result.G.columns) == list(result.predict().columns) == NAMES
    assert result.residuals.index[0] == pd.Timestamp("2024-01-01")
    assert_close(result.G, plain.G, 1e-6)


def test_each_decision_may_have_its_own_rows(truth):
    case = truth.observed(30, 0.1) | {"loss": "gap", "noise": 0.1}
    own = [np.vstack([case["A"][::-1], np.ones((k % 2, 5))]) for k in range(30)]
    limits = [np.r_[b[::-1], [-9] * (k % 2)] for k, b in enumerate(case["b"])]
    assert_close(iqp_fast.fit(**case | {"A": own, "b": limits}).G, iqp_fast.fit(**case).G, 1e-7)


@pytest.mark.parametrize("options", [{}, {"loss": "gap"}, {"structure": "diagonal"}])
def test_round_trips(truth, options, tmp_path):
    result = iqp_fast.fit(**labelled_fit_case(truth.observed(30, 0.1)), **options)
    result.save(tmp_path / "fit.npz")
    for loaded in iqp_fast.load_result(tmp_path / "fit.npz"), pickle.loads(pickle.dumps(result)):
        assert repr(loaded) == repr(result)
        assert loaded.G.equals(result.G)
        pd.testing.assert_frame_equal(loaded.predict(), result.predict(), check_freq=False)
        assert loaded.certificate == result.certificate
        assert loaded.loss == "decision" or loaded.verify()


def test_plot_shows_observed_against_predicted(truth):
    case = truth.observed(30, 0.1)
    axes = iqp_fast.fit(**case).plot().axes[0]
    assert {axes.get_xlabel(), axes.get_ylabel()} == {"observed", "predicted"}


def test_limits_callbacks_and_progress(truth, capsys):
    case = truth.observed(50, 0.1)
    for status, options in {
        "time_limit": {"time_limit": 0},
        "max_iter": {"max_iter": 1},
        "stopped": {"callback": lambda row: row.iteration == 2},
    }.items():
        with pytest.warns(IqpWarning, match=status):
            assert iqp_fast.fit(**case, **options).status == status
    assert not capsys.readouterr().err
    iqp_fast.fit(**case, progress=True)
    assert "decision loss, iteration 0" in capsys.readouterr().err


def test_a_fit_that_cannot_fit_in_memory_is_refused(monkeypatch):
    monkeypatch.setattr("iqp_fast._common.memory.available_bytes", lambda: 1e8)
    with pytest.raises(TooLargeError, match="5000 decisions of 60 variables"):
        iqp_fast.fit(1, 0, np.zeros((5000, 60)))


def changed(table, place, value):
    table = table.copy()
    table[place] = value
    return table


@pytest.mark.parametrize(
    ("change", "kind", "message"),
    [
        (lambda c: {"X": c["X"] + 50}, InfeasibleError, "far outside.*decisions 0, 1"),
        (lambda c: {"X": None}, IqpError, "X is missing"),
        (lambda c: {"sample_weight": -1}, IqpError, "sample_weight is negative"),
        (lambda c: {"b": changed(c["b"], (4, 0), 99)}, InfeasibleError, "decision 4 are empty"),
        (lambda c: {"X": changed(c["X"], (1, 2), np.inf)}, IqpError, r"X\[1, 2\] is inf"),
        (lambda c: {"offsets": c["offsets"][1:]}, IqpError, "offsets is given for 19 decisions"),
        (lambda c: {"b": c["b"][:, :2]}, IqpError, "b has shape"),
        (lambda c: {"noise": -1}, IqpError, "noise.*from 0"),
        (lambda c: {"loss": "l1"}, IqpError, "loss is 'l1'"),
        (lambda c: {"F0": np.ones((5, 1))}, IqpError, "F0 is given without features"),
    ],
)
def test_bad_input_names_its_cause(truth, change, kind, message):
    case = truth.observed(20, 0.05)
    with pytest.raises(kind, match=message):
        iqp_fast.fit(**case | change(case))
