import inspect
import json
import os
import re
import subprocess
import sys

import pandas as pd
import pytest

import twinpop
from comparisons.runs.options import Options
from scenario_spec.file import loading

SMALL = "--n0 500 --years 5 --replicates 5"


def strict_json(text):
    return json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


def test_ipm_json(command):
    code, out, _ = command("ipm pike --years 3 --n0 1e3 --json")
    result = strict_json(out)
    assert code == 0
    assert result["total"] == pytest.approx([1000 * result["lambda"] ** t for t in range(4)])
    assert result["male_share_of_catch"] is None
    assert {"lambda_final", "gamete_ratio", "mesh_error", "evicted", "converged", "outputs"} <= set(
        result
    )


def test_simulate_json(command):
    result = strict_json(command(f"simulate pike {SMALL} --json")[1])
    assert [len(result[key]) for key in ("total_mean", "total_sd", "extinct", "quasi_extinct")] == [
        6
    ] * 4
    assert result["individual_years"] == pytest.approx(5 * sum(result["total_mean"][:-1]))
    assert result["seconds"] > 0


def test_compare_json_with_a_report(command):
    result = strict_json(command(f"compare pike {SMALL} --json --out here")[1])
    assert {"verdict", "step_check", "causes", "main_cause"} <= set(result)
    assert {"name", "ipm", "abm", "low", "high", "verdict"} <= set(result["quantities"][0])
    assert result["quantities"][0]["name"] == "final_total"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("options", "code"),
    [("--years 10", 0), (SMALL, 1), ("--n0 100 --replicates 3000", 1)],
    ids=["agree", "inconclusive", "differ"],
)
def test_check(command, options, code):
    assert command(f"compare pike {options} --check")[0] == code
    assert command(f"compare pike {options}")[0] == 0


def test_scenarios_lists_and_prints(command, tmp_path):
    assert {"pike", "pike_as_printed", "soay"} <= {
        line.split()[0] for line in command("scenarios")[1].splitlines()
    }
    (tmp_path / "mine.toml").write_text(command("scenarios soay")[1])
    assert twinpop.load_scenario("mine.toml") == twinpop.load_scenario("soay")


@pytest.mark.parametrize(
    ("line", "named"),
    [
        ("ipm missing.toml", "missing.toml"),
        ("ipm .", "is not a file"),
        ("scenarios pke", "did you mean `pike`"),
        ("ipm pike --yeers 3", "--yeers"),
        ("ipm pike --years 0", "--years"),
        ("simulate pike --n0 -5", "--n0"),
        ("simulate pike --n0 2.5", "--n0"),
        ("simulate pike --n0 5 --adults 5", "--adults"),
        ("simulate pike --seed -1", "--seed"),
        ("simulate pike --workers 0", "--workers"),
        ("simulate pike --max-memory-gb nan", "--max-memory-gb"),
        ("compare pike --replicates 0", "--replicates"),
        ("compare pike --set harvest.rate=2", "harvest.rate"),
        ("simulate pike --n0 1e13", "GB of memory"),
        ("simulate pike_as_printed --years 200", "GB of memory"),
        ("simulate pike --n0 1e6 --track --max-memory-gb 1", "GB of memory"),
        ("ipm pike_as_printed --years 9000", "fewer years"),
        ("calibrate soay --parameter nope --lambda 1", "--parameter nope: `nope` is no parameter"),
        ("calibrate soay --parameter nope --lambda 1 --set other=1", "--set other:"),
    ],
)
def test_bad_input_exits_2_and_is_named(command, line, named):
    code, out, err = command(line)
    assert (code, out) == (2, "")
    assert named in err


def test_out_keeps_another_runs_results(command, tmp_path):
    assert command(f"simulate soay {SMALL} --track --out here")[0] == 0
    assert command(f"simulate soay {SMALL} --track --out here --workers 1")[0] == 0  # the same run
    before = (tmp_path / "here" / "census.csv").read_text()
    code, out, err = command(f"simulate soay {SMALL} --seed 1 --out here")
    assert (code, out) == (2, "")
    assert "--overwrite" in err
    assert (tmp_path / "here" / "census.csv").read_text() == before

    (tmp_path / "here" / "notes.txt").write_text("mine")
    assert command(f"simulate soay {SMALL} --seed 1 --out here --overwrite")[0] == 0
    assert (tmp_path / "here" / "census.csv").read_text() != before
    assert not (tmp_path / "here" / "pedigree.csv").exists()
    assert (tmp_path / "here" / "notes.txt").read_text() == "mine"


def test_out_keeps_the_users_own_files(command, tmp_path):
    (tmp_path / "scenario.toml").write_text('extends = "soay"')
    assert command("ipm scenario.toml --out .")[0] == 2
    assert "not a folder" in command("ipm soay --out scenario.toml/x")[2]
    assert (tmp_path / "scenario.toml").read_text() == 'extends = "soay"'


def test_a_saved_scenario_repeats_the_run(command):
    command(f"simulate pike {SMALL} --set harvest.rate=0.2 --seed 3 --out here")
    with open("here/run.json") as file:
        record = json.load(file)
    again = twinpop.simulate("here/scenario.toml", **record["options"])
    assert list(again.total_mean) == record["result"]["total_mean"]
    assert pd.read_csv("here/census.csv")["count"].equals(again.census["count"])


def test_the_program_runs_in_an_ascii_locale():
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    line = [sys.executable, "-m", "twinpop", "scenarios"]
    done = subprocess.run(line, capture_output=True, text=True, env=environment, check=False)
    assert done.returncode == 0
    assert "Cervi?o" in done.stdout


def test_every_argument_is_a_flag_with_help_and_its_functions_default(command):
    names = re.findall(r"^  (\w+) ", command("--help")[1].partition("Commands:")[2], re.MULTILINE)
    assert len(names) == 17
    for name in names:
        entries = re.split(r"\n  (?=--)", command(f"{name} --help")[1].partition("Options:")[2])[1:]
        helps = {entry.split()[0]: " ".join(entry.split()) for entry in entries}
        for key, parameter in inspect.signature(getattr(twinpop, name)).parameters.items():
            if parameter.kind is parameter.KEYWORD_ONLY and key != "progress":
                text = helps["--" + key.rstrip("_").replace("_", "-")]
                assert re.search(r"\.( |$)", text), (name, key)
                if parameter.default and type(parameter.default) in (int, float, str):
                    assert f"[default: {parameter.default}]" in text


def test_options_have_the_defaults_of_simulate():
    parameters = inspect.signature(twinpop.simulate).parameters
    shared = {name: value for name, value in vars(Options()).items() if name != "origin"}
    assert shared | {"years": None} == {name: parameters[name].default for name in shared}
    assert twinpop.simulate("starter", n0=10, replicates=1).years == shared["years"]


def test_a_command_checks_its_scenario_once(command, monkeypatch):
    resolve, calls = loading.resolve, []
    monkeypatch.setattr(loading, "resolve", lambda *args: calls.append(1) or resolve(*args))
    assert command(f"simulate soay {SMALL} --set harvest.rate=0.1")[0] == 0
    assert len(calls) == 1


def test_ipm_loads_no_library_that_it_does_not_need():
    line = [sys.executable, "-X", "importtime", "-m", "twinpop", "ipm", "soay"]
    done = subprocess.run(line, capture_output=True, text=True, check=True)
    loaded = {row.rpartition("|")[2].strip() for row in done.stderr.splitlines()}
    assert "numpy" in loaded
    assert not loaded & {"numba", "pandas", "matplotlib", "jinja2"}
