"""What has been released stays: names, arguments, attributes, flags and pickled paths."""

import inspect
import json
import pickle

import pytest

import iqp_fast
from iqp_fast._cli.main import main

from .cases import mixed
from .checks import ROOT

SIGNATURES = {
    "solve": "G0, c0, x0, A=None, b=None, *, A_eq=None, b_eq=None, lb=None, ub=None, "
    "constraints=None, bounds=None, weight_G=1.0, weight_c=1.0, scale=None, min_eigenvalue=0.0, "
    "fix_G=False, tol=1e-09, active_tol=1e-07, active=None, max_iter=200, time_limit=None, "
    "method='auto', start=0.0, verbose=False, callback=None",
    "solve_many": "problems, executor=None, progress=False",
    "fit": "G0=<from the data>, c0=<from the data>, X=None, A=None, b=None, *, offsets=None, "
    "features=None, F0=None, noise=None, loss='decision', weight_G=None, weight_c=None",
    "from_qpsolvers": "problem",
    "load_result": "path",
    "read_model": "path",
    "read_x0": "path, model=None",
    "write_model": "path, result, *, like=None",
    "FactorModel": "loadings, specific_variance, factor_covariance=None",
    "Certificate": "stationarity, complementarity, projection, tol",
    "Iteration": "iteration, merit, epsilon, step, cgs_iterations, evaluations, residual, seconds",
    "Model": "*, arguments, names=None, row_names=None, maximize=False, offset=0.0",
    "Model.solve": "self, x0=None",
    "Result.verify": "self, *, tol=None",
    "Result.save": "self, path",
}
RESULT = (
    "G G_operator G_update c z u u_eq u_lb u_ub u_constraints success status message path "
    "objective active residuals iterations history timings verify plot save to_qpsolvers"
)
FLAGS = (
    "--x0 -o --output --json --weight-G --weight-g --weight-c --scale --min-eigenvalue --fix-G "
    "--fix-g --tol --active-tol --max-iter --time-limit --method --verbose"
)
JSON = (
    "status success message path objective iterations timings residuals sense names row_names c u "
    "u_eq u_constraints u_lb u_ub active warnings"
)
PICKLED = {
    "_factor_model": "FactorModel",
    "_errors": "IqpError InfeasibleError TooLargeError IqpWarning",
    "_records": "Certificate Iteration LowRankUpdate",
    "_files.model": "Model",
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


def test_flags_and_json(capsys):
    with pytest.raises(SystemExit):
        main(["solve", "--help"])
    assert set(FLAGS.split()) <= set(capsys.readouterr().out.replace(",", " ").split())
    model, x0 = (str(ROOT / "examples" / name) for name in ("dispatch.lp", "dispatch.csv"))
    assert main(["solve", model, "--x0", x0, "--json"]) == 0
    assert set(JSON.split()) <= json.loads(capsys.readouterr().out).keys()


@pytest.mark.parametrize("module", PICKLED)
def test_paths_in_old_pickles_resolve(module):
    for name in PICKLED[module].split():
        assert pickle.loads(f"ciqp_fast.{module}\n{name}\n.".encode()) is getattr(iqp_fast, name)


def test_new_pickles_name_lasting_paths():
    result = iqp_fast.solve(**mixed())
    assert b"ciqp_fast._state\nrestore" in pickle.dumps(result, 0)
    assert b"ciqp_fast\nFactorModel" in pickle.dumps(iqp_fast.FactorModel([1.0], 1), 0)
