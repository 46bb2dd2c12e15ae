"""The manual builds, is up to date, and its examples run."""

import json
import os
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import jsonschema
import pytest

import twinpop
from scenario_spec.file.loading import built_ins

ROOT = Path(__file__).parents[1]
PAGES = [
    ROOT / "README.md",
    ROOT / "examples" / "README.md",
    *sorted((ROOT / "docs").rglob("*.md")),
]
LONGEST = ("male_limitation", "sex_changers")
ICEPLANTS = ROOT.parent / "shared" / "data" / "iceplant.csv"


def blocks(page, languages):
    found = re.findall(r"```(\w+)\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)
    return [(language, text) for language, text in found if language in languages]


def name_of(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.parametrize(
    "text",
    [text for page in PAGES for _, text in blocks(page, ["toml"])],
    ids=lambda text: text[:24],
)
def test_scenario_examples(text, tmp_path):
    (tmp_path / "example.toml").write_text(text, encoding="utf-8")
    assert twinpop.ipm(tmp_path / "example.toml").converged


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_links(page):
    targets = re.findall(r"\]\((?!http)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def figures_in(page):
    """Each one's alternative text, and its file's name."""
    found = re.findall(r"!\[(.*?)\]\((.*?)\)", page.read_text(encoding="utf-8"))
    return [(text, Path(target).name) for text, target in found]


@pytest.mark.parametrize("page", sorted((ROOT / "docs" / "guides").iterdir()), ids=name_of)
def test_a_guide_has_a_figure(page):
    assert figures_in(page)


def test_every_figure_is_shown_and_described():
    shown = [figure for page in PAGES for figure in figures_in(page)]
    assert [name for text, name in shown if not text] == []
    assert {name for _, name in shown} == set(os.listdir(ROOT / "docs" / "figures"))


def test_each_drawn_figure_has_its_command():
    drawn = runpy.run_path(str(ROOT / "docs" / "draw_figures.py"))["FIGURES"]
    for page, file in drawn.values():
        assert f"--out {Path(file).parent}\n" in (ROOT / "docs" / page).read_text(encoding="utf-8")


def test_the_generated_pages_are_current():
    for path, text in runpy.run_path(str(ROOT / "docs" / "generate.py"))["files"]().items():
        assert path.read_text(encoding="utf-8") == text, "run docs/generate.py"


def test_the_json_schema_takes_the_built_ins_and_refuses_typos():
    schema = json.loads((ROOT / "docs" / "scenario.schema.json").read_bytes())
    validator = jsonschema.Draft202012Validator(schema)
    for path in built_ins().values():
        validator.validate(tomllib.loads(path.read_text(encoding="utf-8")))
    validator.validate({"matrix": {"P": {"file": "P.csv"}}})
    validator.validate({"environment": {"rain": {"file": "rain.csv", "order": "resample"}}})
    for wrong in (
        {"survival": {"probabilty": 1}},
        {"size": {"outside": "bounce"}},
        {"sexes": 3},
        {"moves": [{"origin": "female"}]},
        {"environment": {"rain": {"file": "rain.csv", "order": "shuffle"}}},
    ):
        assert not validator.is_valid(wrong)


def test_every_export_loads():
    assert all(hasattr(twinpop, name) for name in twinpop.__all__)
    assert sorted(twinpop._MODULES) == sorted(twinpop.__all__)


def test_the_citation_has_this_version():
    assert f"\nversion: {twinpop.__version__}\n" in (ROOT / "CITATION.cff").read_text("utf-8")


@pytest.mark.slow
def test_the_site_builds_with_every_export(tmp_path):
    command = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    page = (tmp_path / "api.html").read_text(encoding="utf-8")
    assert [name for name in twinpop.__all__ if f'id="twinpop.{name}"' not in page] == []


@pytest.mark.slow
def test_the_quoted_answer_has_todays_words():
    """Its numbers hold on one kind of processor only."""

    def words(text):
        return re.sub(r"\d[\d,]*", "0", text).split()

    page = (ROOT / "docs" / "reports.md").read_text(encoding="utf-8")
    fished = twinpop.compare("pike", set={"harvest.rate.female": 0.12, "harvest.rate.male": 0.28})
    assert words(" ".join(re.findall("^> (.*)", page, re.MULTILINE))) == words(fished.headline)


def commands(text):
    """A block's twinpop commands, but for the app, which its own tests start."""
    lines = text.replace("\\\n", "").splitlines()
    return [shlex.split(line, comments=True) for line in lines if re.match("twinpop (?!app)", line)]


def python(folder, *arguments):
    environment = os.environ | {"MPLBACKEND": "Agg"}
    done = subprocess.run(
        [sys.executable, *arguments], cwd=folder, env=environment, capture_output=True, check=False
    )
    assert done.returncode == 0, (arguments, done.stderr.decode(errors="replace"))
    return done.stdout


def run_in_order(examples, folder):
    for language, text in examples:
        if named := re.match(r"# (\w+\.toml)\n", text):
            (folder / named[1]).write_text(text, encoding="utf-8")
        elif language == "python":
            (folder / "example.py").write_text(text, encoding="utf-8")
            printed = python(folder, "example.py").decode().splitlines()
            for promised in re.findall(r"^print\(.*\)  # (.*)", text, re.MULTILINE):
                assert promised in printed
        for words in commands(text):
            if words[-2] == ">":
                (folder / words[-1]).write_bytes(python(folder, "-m", *words[:-2]))
            else:
                python(folder, "-m", *words)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[pytest.mark.before_release] * (page.stem in LONGEST))
        for page in PAGES
        if blocks(page, ["sh", "python"])
    ],
    ids=name_of,
)
def test_a_pages_examples_run_in_order(page, tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    run_in_order(blocks(page, ["toml", "sh", "python"]), tmp_path)


@pytest.mark.slow
@pytest.mark.skipif(not ICEPLANTS.exists(), reason="the iceplant data are not redistributed")
def test_the_iceplant_example(tmp_path):
    shutil.copy(ICEPLANTS, tmp_path)
    run_in_order(blocks(ROOT / "docs" / "fitting.md", ["console"])[:1], tmp_path)
