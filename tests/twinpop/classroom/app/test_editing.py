import pytest

import twinpop
from twinpop.classroom.app.editing import as_text, from_text

PIKE = twinpop.load_scenario("pike")


def test_the_text_keeps_comments_only_while_it_is_the_whole_scenario():
    assert "# a guess in the paper" in as_text(PIKE)
    changed = twinpop.load_scenario("pike_lake", set={"adults": 50})
    assert "extends" not in as_text(changed)
    assert from_text(as_text(changed), PIKE) == changed


def test_a_built_in_can_be_extended():
    assert from_text('extends = "soay"\nname = "Mine"', PIKE)._model.sexes == 1


@pytest.mark.parametrize(
    "text",
    [
        "extends = '{toy}'",
        "extends = 'pike'\nenvironment.t = {{ file = '{data}', column = 'ejaculate_ml' }}",
        "extends = 'pike'\nuncertainty.file = '{data}'",
    ],
)
def test_typed_text_reads_no_file_that_a_scenario_file_could(text, toy, tmp_path):
    data, scenario = tmp_path / "data.csv", tmp_path / "scenario.toml"
    data.write_text("ejaculate_ml\n0.04\n0.06\n")
    scenario.write_text(text := text.format(toy=toy, data=data))
    named = twinpop.load_scenario(scenario)
    with pytest.raises(twinpop.InputError, match="this page"):
        from_text(text, PIKE)
    # What the command line's scenario read has been merged in, and stays.
    assert from_text(as_text(named), named) == named


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name = ", "not valid TOML"),
        ("extends = 'pike'\nsurvival.probabilty = 1", "did you mean `probability`"),
        ("extends = 'pyke'", "did you mean `pike`"),
        ("a = " + "[" * 5000, "nested too deeply"),
        ("", "is missing"),
    ],
    ids=range(5),
)
def test_typos(text, message):
    with pytest.raises(twinpop.InputError, match=message):
        from_text(text, PIKE)
