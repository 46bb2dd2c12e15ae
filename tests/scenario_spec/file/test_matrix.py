"""[matrix]: its files, its refusals, and saving one that is large."""

import re

import numpy as np
import pytest

from scenario_spec.data.decoding import MAX_BYTES
from scenario_spec.errors import InputError
from scenario_spec.file.loading import load, load_model

FILES = 'format = 1\nname = "M"\nsexes = 1\n[matrix]\nP.file = "P.csv"\nF.file = "F.csv"\n'
TWO = {"P": [[0.1, 0], [0.5, 0.8]], "F": [[0, 2], [0, 0]]}


def scenario(folder, survival, births, more=""):
    (folder / "P.csv").write_text(survival)
    (folder / "F.csv").write_text(births)
    (folder / "m.toml").write_text(FILES + more)
    return folder / "m.toml"


def test_labels_are_the_default_states(tmp_path):
    path = scenario(tmp_path, ",young,old\nyoung,0.1,0\nold,0.5,0.8", "0,2\n0,0")
    assert load_model(path).states == ("young", "old")
    assert load(path)._tables["matrix"] == TWO | {"states": ["young", "old"]}
    assert load_model(path, {"matrix.states": ["a", "b"]}).states == ("a", "b")
    sized = load_model(scenario(tmp_path, ",10,20\n10,0.1,0\n20,0.5,0.8", "0,2\n0,0"))
    assert (sized.size.min, sized.size.max) == (5, 25)


@pytest.mark.parametrize(
    ("births", "more", "message"),
    [
        ("b,a\n0,2\n0,0", "", "matrix.F: has the states of P in a different order"),
        ("0,2\n0,0", 'states = ["b", "a"]', "matrix.P: has the states of matrix.states in a diff"),
        ("0,2\n0,x", "", r"matrix.F: .*F.csv: line 2, column 2: `x` is not a number"),
    ],
)
def test_a_files_fault_is_named(tmp_path, births, more, message):
    with pytest.raises(InputError, match=message):
        load(scenario(tmp_path, "a,b\n0.1,0\n0.5,0.8", births, more))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"matrix.P": "P.csv"}, 'matrix.P: write it as rows of numbers, or as { file = "P.csv" }'),
        ({"matrix.P": {"file": 3}}, "matrix.P: write it as rows of numbers"),
        ({"matrix.F": {"file": "absent.csv"}}, "matrix.F: absent.csv: cannot be read"),
        ({"matrix.F": {"packed": "AAAA"}}, "matrix.F: `packed` is damaged"),
        ({"matrix.P": [[0.1, 0], [0.5]]}, "matrix.P: must be square"),
        ({"matrix.P": []}, "matrix.P: must be square, with 1 to 2,000 rows"),
        ({"matrix.F": [[0]]}, "matrix.F: has 1 states, but P has 4"),
        ({"matrix.states": ["a", "b"]}, "matrix.states: has 2 states, but P has 4"),
        ({"matrix.states": ["a", "b", "a", "c"]}, "matrix.states: has the same state twice"),
        ({"matrix.P": [[0, -0.1], [0, 0]]}, "matrix.P: row 1, column 2 is -0.1, but must be"),
        ({"sexes": 2}, "sexes: must be 1 with [matrix]"),
        ({"survival.probability": 0.5}, "survival: cannot go with [matrix]"),
        ({"matrix.states": [1, 2, 4, 8], "totals.x": "size"}, "do not rise evenly"),
    ],
)
def test_refusals(settings, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load("stage_matrix", settings)


@pytest.mark.parametrize(
    ("survival", "reason"),
    [
        ([[0.5, 0], [0.5000001, 0.8]], "^$"),
        ([[0.5, 0.7], [0.501, 0.2]], "state a sums to 1.001, .* divide the column by its sum"),
        ([[0.1, 0.5], [0, 0.8]], "state b sums to 1.3, .* is P transposed?"),
        ([[0.9, 0.9], [0.5, 0.8]], "state b sums to 1.7, .* young belong in F"),
    ],
)
def test_a_column_above_1_has_no_individuals(survival, reason):
    matrix = TWO | {"P": survival, "states": ["a", "b"]}
    assert re.search(reason, load_model("stage_matrix", {"matrix": matrix}).no_individuals)


@pytest.mark.slow
def test_a_large_matrix_is_saved_exactly_and_past_the_limit_on_text(tmp_path):
    entries = np.random.default_rng(1).random((520, 520)) / 520
    text = "\n".join(",".join(map(repr, row)) for row in entries.tolist())
    first = load(scenario(tmp_path, text, text))
    (tmp_path / "saved.toml").write_text(first.to_toml())
    assert len(first.to_toml()) > MAX_BYTES > 1000 > len(first._to_show())
    assert load(tmp_path / "saved.toml") == first
    chances = first._model.growth.table.values
    assert chances == pytest.approx((entries / entries.sum(axis=0)).T, rel=1e-14)
    (tmp_path / "saved.toml").write_text(first.to_toml() + "#" * MAX_BYTES)
    with pytest.raises(InputError, match="limit of 5,000,000 bytes"):
        load(tmp_path / "saved.toml")
