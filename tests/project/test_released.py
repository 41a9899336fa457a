"""What has been released stays: names, arguments, attributes, flags and pickled paths."""

import inspect
import json
import pickle

import numpy as np
import pytest

import iqp_fast
from iqp_fast._cli.main import main
from tests.cases import mixed
from tests.checks import ROOT, assert_close, run_python
from tests.cvxpy_models import reservoir

_LIMITS = "A_eq=None, b_eq=None, lb=None, ub=None, constraints=None, bounds=None"
_MODELLING = "scale=None, min_eigenvalue=0.0, structure=None, fix_G=False, fix_c=False, x0_tol=None"
_ITERATION = "tol=1e-09, time_limit=None, verbose=False, callback=None"
_LEARNING = f"noise=None, sample_weight=None, max_iter=500, progress=None, {_ITERATION}"
SIGNATURES = {
    "solve": f"G0, c0, x0, A=None, b=None, *, {_LIMITS}, {_MODELLING}, {_ITERATION}, weight_G=1.0, "
    "weight_c=1.0, x0_fill=None, active=None, max_iter=200, method='auto', start=0.0, "
    "active_tol=None",
    "solve_many": "problems, executor=None, progress=False",
    "fit": "G0=<from the data>, c0=<from the data>, X=None, A=None, b=None, *, offsets=None, "
    "active_tol=1e-07, features=None, F0=None, loss='decision', weight_G=None, weight_c=None, "
    f"{_LIMITS}, {_MODELLING}, {_LEARNING}",
    "calibrate": f"problem, observed, *, learn, given=None, bounds=None, {_LEARNING}",
    "from_cvxpy": "problem",
    "from_qpsolvers": "problem",
    "load_result": "path",
    "read_model": "path",
    "read_x0": "path, model=None, *, column=None, x0_fill=None",
    "write_model": "path, result, *, like=None",
    "FactorModel": "loadings, specific_variance, factor_covariance=None",
    "Certificate": "stationarity, complementarity, projection, tol",
    "Iteration": "iteration, merit, epsilon, step, cgs_iterations, evaluations, residual, seconds",
    "Model": "*, arguments, names=None, row_names=None, maximize=False, offset=0.0",
    "Model.solve": "self, x0=None",
    "Result.verify": "self, *, tol=None",
    "Result.save": "self, path",
    "Model.fit": "self, path, *, features=None, offsets=None, lb=None, ub=None, holdout=None",
    "FitResult.predict": "self, A=None, b=None, *, multipliers=False",
    "FitResult.score": "self, X, A=None, b=None",
    "FitResult.verify": "self, *, tol=None",
    "FitResult.save": "self, path",
    "CalibrationResult.predict": "self, *, given=None",
    "CalibrationResult.score": "self, observed, *, given=None",
    "StandardErrors": "G, c, F",
}
RESULT = (
    "G G_operator G_update c z u u_eq u_lb u_ub u_constraints success status message path "
    "objective active residuals iterations history timings verify plot save to_qpsolvers"
)
_LEARNED = (
    "success status message noise notes outliers residuals standard_errors unidentified iterations "
    "history timings plot predict score"
)
FIT_RESULT = f"{_LEARNED} G c F coefficients certificate loss normalization save verify"
CALIBRATION_RESULT = f"{_LEARNED} problem values apply"
_OBJECTIVE_FLAGS = (
    "-o --output --weight-G --weight-c --scale --min-eigenvalue --structure --fix-G "
    "--fix-c --tol --active-tol --x0-tol --max-iter --time-limit --verbose"
)
_TABLE_FLAGS = "--json --offsets --lb --ub"
FLAGS = {
    "solve": f"{_OBJECTIVE_FLAGS} --json --method --x0 --column --x0-fill",
    "fit": f"{_OBJECTIVE_FLAGS} {_TABLE_FLAGS} --decisions --noise --loss --features --holdout "
    "--plot",
    "predict": f"{_TABLE_FLAGS} --situations -o --output",
    "score": f"{_TABLE_FLAGS} --decisions",
}
JSON = {
    "solve": "path objective iterations timings residuals sense row_names c u u_eq u_constraints "
    "u_lb u_ub active",
    "fit": "loss noise notes iterations timings sense row_names c G features F decisions residuals "
    "holdout",
    "predict": "decisions X",
    "score": "decisions score mean_score residuals",
}
MODEL, X0, TABLE = (
    ROOT / "examples" / name for name in ("dispatch.lp", "dispatch.csv", "dispatches.csv")
)
STORED_FIT = ROOT / "tests/data/format3-dispatch.npz"
COMMANDS = {
    "solve": [MODEL, "--x0", X0],
    "fit": [MODEL, "--decisions", TABLE],
    "predict": [STORED_FIT, "--situations", TABLE],
    "score": [STORED_FIT, "--decisions", TABLE],
}
PICKLED = {
    "_factor_model": "FactorModel",
    "_errors": "IqpError InfeasibleError TooLargeError IqpWarning",
    "_records": "Certificate Iteration LowRankUpdate",
    "_files.model": "Model",
    "_base.observations": "ShadowPrices",
}


def described(parameter):
    return str(parameter.replace(annotation=parameter.empty))


@pytest.mark.parametrize("name", SIGNATURES)
def test_arguments_keep_their_names_places_and_defaults(name):
    target = iqp_fast
    for part in name.split("."):
        target = getattr(target, part)
    assert name.split(".")[0] in iqp_fast.__all__
    parameters = list(inspect.signature(target).parameters.values())
    positional, _, keywords = (part.strip(", ") for part in SIGNATURES[name].partition("*"))
    by_place = [p for p in parameters if p.kind is p.POSITIONAL_OR_KEYWORD]
    assert ", ".join(map(described, by_place)) == positional
    assert set(filter(None, keywords.split(", "))) <= set(map(described, parameters))


def test_attributes_and_errors():
    result = iqp_fast.solve(**mixed(matrix="definite"))
    assert set(RESULT.split()) <= set(dir(result))
    assert {"vectors", "weights"} <= set(dir(result.G_update))
    assert {"shape", "toarray"} <= set(dir(iqp_fast.FactorModel))
    assert issubclass(iqp_fast.IqpError, ValueError)
    assert issubclass(iqp_fast.IqpWarning, UserWarning)
    assert issubclass(iqp_fast.InfeasibleError, iqp_fast.IqpError)
    assert issubclass(iqp_fast.TooLargeError, iqp_fast.IqpError)


def test_attributes_of_fits_and_calibrations(rng):
    assert set(FIT_RESULT.split()) <= set(dir(iqp_fast.load_result(STORED_FIT)))
    assert set(CALIBRATION_RESULT.split()) <= set(dir(reservoir(rng).calibrate()))


@pytest.mark.parametrize("command", COMMANDS)
def test_flags_and_json(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    assert set(FLAGS[command].split()) <= set(capsys.readouterr().out.replace(",", " ").split())
    assert main([command, *map(str, COMMANDS[command]), "--json"]) == 0
    keys = f"status success message names warnings {JSON[command]}"
    assert set(keys.split()) <= json.loads(capsys.readouterr().out).keys()


@pytest.mark.parametrize("name", ["decision", "gap", "dispatch"])
def test_stored_fits_predict_what_their_release_did(name):
    loaded = iqp_fast.load_result(ROOT / f"tests/data/format3-{name}.npz")
    with np.load(ROOT / "tests/data/format3-predicted.npz") as then:
        # Asking for the multipliers solves again, and passes over the stored predictions.
        assert_close(loaded.predict(multipliers=True)[0], then[name], 1e-9)
        if name != "gap":
            assert_close(loaded.standard_errors.c, then[f"{name}.errors"], 0.3)


@pytest.mark.parametrize("module", PICKLED)
def test_paths_in_old_pickles_resolve(module):
    checks = (
        f"assert pickle.loads(b'ciqp_fast.{module}\\n{name}\\n.').__name__ == {name!r}"
        for name in PICKLED[module].split()
    )
    # A process that has not imported iqp_fast yet must find them too.
    process = run_python("-c", "\n".join(["import pickle", *checks]))
    assert process.returncode == 0, process.stderr


def test_new_pickles_name_lasting_paths():
    result = iqp_fast.solve(**mixed())
    assert b"ciqp_fast._state\nrestore" in pickle.dumps(result, 0)
    assert b"ciqp_fast\nFactorModel" in pickle.dumps(iqp_fast.FactorModel([1.0], 1), 0)
