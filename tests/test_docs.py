"""The examples and the code in the docs run, and the docs name all that is public."""

import dataclasses
import inspect
import re
import shlex
import shutil

import pytest

import iqp_fast
from iqp_fast._cli.main import main

from .checks import ROOT, run_python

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
    process = run_python("-W", "error::UserWarning:__main__", "-c", "\n".join(blocks))
    assert process.returncode == 0, process.stderr


@pytest.mark.parametrize("commands", pages_with(r"^iqp-fast ((?:solve|fit|predict|score) .*)"))
def test_commands_solve(commands):
    assert {main(shlex.split(command)) for command in commands} == {0}


@pytest.mark.parametrize(("script", "output"), [("portfolio", "a.png"), ("calibrate", "a.mps")])
def test_examples_are_verified_and_write_their_file(script, output, tmp_path):
    process = run_python(f"examples/{script}.py", output)
    assert "verified: True" in process.stdout, process.stderr
    assert (tmp_path / output).stat().st_size > 0


def test_the_fleet_example_predicts_as_well_as_the_meters_allow(tmp_path):
    process = run_python("examples/fleet.py", "a.png")
    assert "error on the held-out month: 5.0 MW" in process.stdout, process.stderr
    assert (tmp_path / "a.png").stat().st_size > 0


def test_public_names_are_documented():
    names = [*iqp_fast.__all__, *inspect.signature(iqp_fast.solve).parameters]
    names += inspect.signature(iqp_fast.fit).parameters
    names += inspect.signature(iqp_fast.calibrate).parameters
    for kind in filter(dataclasses.is_dataclass, map(vars(iqp_fast).get, iqp_fast.__all__)):
        names += [*dir(kind), *(field.name for field in dataclasses.fields(kind))]
    reference = PAGES[ROOT / "docs/api.md"] + PAGES[ROOT / "docs/files.md"]
    words = set(re.findall(r"\w+", reference))
    assert {name for name in names if not name.startswith("_")} <= words


def test_links_lead_somewhere():
    for page, text in PAGES.items():
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
            target = (page.parent / file).resolve() if file else page
            assert target.exists(), f"{page.name}: {file}"
            headings = re.findall(r"^#+ (.*)", PAGES.get(target, ""), re.MULTILINE)
            assert anchor in ["", *(h.lower().replace(" ", "-") for h in headings)], page.name
