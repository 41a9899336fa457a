"""The examples and the code in the docs run, and the docs name all that is public."""

import dataclasses
import doctest
import html
import inspect
import re
import shlex
import shutil
from pathlib import Path

import numpy as np
import pytest

import iqp_fast
from iqp_fast._cli.main import main
from tests.checks import ROOT, run_python

PAGES = {
    path: path.read_text(encoding="utf-8") for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")]
}


def pages_with(pattern):
    found = {
        path.name: re.findall(pattern, text, re.MULTILINE) for path, text in sorted(PAGES.items())
    }
    return [pytest.param(matches, id=name) for name, matches in found.items() if matches]


@pytest.fixture(autouse=True)
def beside_the_examples(tmp_path, monkeypatch):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize("blocks", pages_with(r"(?s)^```python\n(.*?)^```"))
def test_code_runs_and_its_assertions_hold(blocks):
    for name in re.findall(r"(?m)^import (torch|jax)$", "\n".join(blocks)):
        pytest.importorskip(name)
    process = run_python("-W", "error::UserWarning:__main__", "-c", "\n".join(blocks))
    assert process.returncode == 0, process.stderr


@pytest.mark.parametrize("commands", pages_with(r"^iqp-fast ((?:solve|fit|predict|score) .*)"))
def test_commands_solve(commands):
    assert {main(shlex.split(command)) for command in commands} == {0}


def run_example(script, output="a.png"):
    process = run_python("-W", "error::UserWarning:__main__", f"examples/{script}.py", output)
    assert process.returncode == 0, process.stderr
    assert Path(output).stat().st_size > 0
    return process.stdout


@pytest.mark.parametrize(
    ("script", "output", "claim"),
    [
        ("portfolio", "a.png", "verified: True"),
        ("model_file", "a.mps", "verified: True"),
        ("fleet", "a.png", "error on the held-out month: 5.0 MW"),
        ("farm", "a.png", "one more m³ is worth 0.25 euros"),
        ("tolls", "a.png", "tolls: {3: 1.0, 17: 0.6, 30: 0.8}"),
        ("roads", "a.png", "the works cost 8 minutes"),
        ("controller", "a.png", "largest gap in position: 0.0"),
    ],
)
def test_examples_make_their_claim_and_write_their_file(script, output, claim):
    assert claim in run_example(script, output)


def test_a_network_learns_costs_through_the_model():
    pytest.importorskip("torch")
    through, direct = map(float, re.findall(r": ([\d.]+) MW", run_example("learned_costs")))
    assert through < direct / 3


def test_real_budgets_are_predicted_as_well_as_by_a_regression():
    mean, regression, fit = map(float, re.findall(r": ([\d.]+) pounds", run_example("households")))
    assert fit < 1.02 * regression < 0.9 * mean


@pytest.mark.parametrize("name", iqp_fast.__all__)
def test_a_public_name_has_an_example_that_holds(name):
    text, names = inspect.getdoc(getattr(iqp_fast, name)), {"iqp_fast": iqp_fast, "np": np}
    example = doctest.DocTestParser().get_doctest(text, names, name, None, None)
    failed, attempted = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(example)
    assert attempted and not failed


@pytest.mark.parametrize("name", iqp_fast.__all__)
def test_a_public_name_documents_its_arguments_and_attributes(name):
    exported = getattr(iqp_fast, name)
    assert f"::: iqp_fast.{name}\n" in PAGES[ROOT / "docs/api.md"]
    if inspect.isfunction(exported):
        assert len(str(inspect.signature(exported))) < 550
        wanted = set(inspect.signature(exported).parameters)
    elif dataclasses.is_dataclass(exported):
        wanted = {own for own in dir(exported) if not callable(getattr(exported, own))}
        wanted |= {field.name for field in dataclasses.fields(exported)}
    else:
        wanted = set()
    listed = ", ".join(re.findall(r"(?m)^(\w+(?:, \w+)*)(?: : .*)?$", inspect.getdoc(exported)))
    assert {own for own in wanted if not own.startswith("_")} <= set(listed.split(", "))


def test_the_built_gallery_shows_each_script(tmp_path, monkeypatch):
    monkeypatch.chdir(ROOT)
    process = run_python("-m", "mkdocs", "build", "--quiet", "--site-dir", str(tmp_path / "site"))
    assert process.returncode == 0, process.stderr
    page = html.unescape(
        re.sub(r"<[^>]*>", "", (tmp_path / "site/gallery.html").read_text("utf-8"))
    )
    scripts = re.findall(r'example "(.*)"', PAGES[ROOT / "docs/gallery.md"])
    assert len(scripts) == 8
    for script in scripts:
        assert (ROOT / script).read_text("utf-8").strip() in page


def test_links_lead_somewhere():
    for page, text in PAGES.items():
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
            target = (page.parent / file).resolve() if file else page
            assert target.exists(), f"{page.name}: {file}"
            headings = re.findall(r"^#+ (.*)", PAGES.get(target, ""), re.MULTILINE)
            headings += re.findall(r"^::: (.*)", PAGES.get(target, ""), re.MULTILINE)
            assert anchor.lower() in ["", *(h.lower().replace(" ", "-") for h in headings)], (
                page.name
            )
