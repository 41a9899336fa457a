"""What a result holds, and that verify() can fail."""

import numpy as np
import pytest

import iqp_fast
from tests.cases import mixed
from tests.checks import assert_close, certified, norm

both_paths = pytest.mark.parametrize("matrix", ["indefinite", "definite"])


@both_paths
def test_fields_mean_what_they_say(matrix):
    case = mixed(matrix=matrix)
    r = certified(case)
    assert r.path == {"indefinite": "general", "definite": "low_rank"}[matrix]
    forces = case["A"].T @ r.u + case["A_eq"].T @ r.u_eq + r.u_lb - r.u_ub
    assert_close(r.c + r.G @ case["x0"], forces)
    assert_close(r.z, case["c0"] - r.c, 1e-14)
    assert min(r.u.min(), r.u_lb.min(), r.u_ub.min()) >= 0
    assert r.objective == pytest.approx((norm(r.G - case["G0"]) ** 2 + norm(r.z) ** 2) / 2)
    active = {key: list(rows) for key, rows in r.active.items() if len(rows)}
    assert active == {"A": [0, 2], "lb": [0, 2], "ub": [1, 2]}
    assert [row.iteration for row in r.history] == list(range(r.iterations + 1))
    assert r.timings.keys() == {"input", "setup", "newton", "recovery", "total"}
    assert "solved" in str(r)


@both_paths
def test_operator_multiplies_like_G(rng, matrix):
    result, block = certified(mixed(matrix=matrix)), rng.standard_normal((8, 3))
    assert_close(result.G_operator @ block, result.G @ block, 1e-13)
    assert_close(result.G_operator.T @ block[:, 0], result.G @ block[:, 0], 1e-13)


def test_absent_constraints_have_empty_or_zero_multipliers():
    result = certified({"G0": np.eye(2), "c0": [1, 2], "x0": [1, 1]})
    assert result.u.shape == result.u_eq.shape == (0,)
    assert result.u_lb.tolist() == result.u_ub.tolist() == [0, 0]


@both_paths
@pytest.mark.parametrize("field", ["G", "c", "z", "u", "u_eq", "u_lb", "u_ub"])
@pytest.mark.parametrize("damage", [1e-5, np.nan])
def test_verify_notices_damage(matrix, field, damage):
    result = certified(mixed(matrix=matrix))
    getattr(result, field).flat[-1] += damage
    assert not result.verify()


def test_verify_notices_a_feasible_answer_that_is_not_nearest():
    case = mixed()
    result = certified(case)
    v = np.linalg.svd(case["x0"][None])[2][-1]
    result.G[:] += 1e-4 * np.outer(v, v)
    certificate = result.verify()
    assert certificate.stationarity < 1e-9 < certificate.projection


def test_result_does_not_follow_later_changes_to_the_input():
    case = mixed(matrix="definite")
    expected, result = certified(case).G, iqp_fast.solve(**case)
    for array in case.values():
        array[:] = 0
    assert result.verify()
    assert np.array_equal(result.G, expected)


def test_verbose_prints_each_iteration_through_python(capsys):
    result = iqp_fast.solve(**mixed(), verbose=True)
    rows = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert [int(row[0]) for row in rows if row[0].isdigit()] == list(range(result.iterations + 1))


def test_callback_sees_the_history():
    seen = []
    assert iqp_fast.solve(**mixed(), callback=seen.append).history == seen


@pytest.mark.parametrize("place", range(3))
def test_a_certificate_with_a_nan_is_false(place):
    residuals = np.where(np.arange(3) == place, np.nan, 0)
    assert not iqp_fast.Certificate(*residuals, tol=1e-9)
