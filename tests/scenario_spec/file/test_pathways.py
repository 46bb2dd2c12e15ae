"""`classes`, [[moves]] and [[births]]: how they are read, set, extended and refused."""

import re

import pytest

import twinpop
from scenario_spec.file.loading import load, load_model

SIZE = {"distribution": "normal", "mean": 30, "sd": 2}


def moves(*ends, chance=0.1):
    return {"moves": [{"from": a, "to": b, "probability": chance} for a, b in ends]}


def birth(**keys):
    return {"births": [{"name": "x", **keys}]}


MISTAKES = {
    "grouper": [
        ({"classes": ["a", "a"]}, "classes: `a` is already a sex, a stage or a class"),
        ({"classes": ["male"]}, "classes: `male` is already"),
        ({"classes": ["it's"]}, "has a quotation mark"),
        ({"classes": [" "]}, "is blank"),
        ({"classes": list("abcdefghijklm")}, "classes: there are more than the limit of 12"),
        ({"harvest.rate": "class == 'a'"}, "reads `class`, but the file has no `classes`"),
        ({"mating.pool": "class"}, "mating.pool: `class` needs a list of `classes`"),
        (moves(("female", "female")), "must lead from one sex to the other"),
        (moves(*[("female", "male")] * 2), "moves.female_to_male: is given twice"),
        (moves(*[("female", "male")] * 101), "moves: there are more than the limit of 100"),
        (moves(("female", "male"), chance=2), "is 2, but must be a probability"),
        (moves(("female", "male"), chance="mother_size"), "cannot read `mother_size`"),
        ({"moves": [{"form": "female"}]}, "moves.1: unknown key `form`; did you mean `from`?"),
        (birth(), "births.x: give one of `mean` and `number`"),
        (birth(mean=1, number=1), "births.x: give one of `mean` and `number`"),
        (birth(name="mating", mean=1), "births.mating: needs a name of its own"),
        (birth(name="a b", mean=1), "births.a b: needs a name of its own"),
        ({"births": birth(mean=1)["births"] * 2}, "births.x: needs a name of its own"),
        ({"births": birth(mean=1)["births"] * 21}, "births: there are more than the limit of 20"),
        (birth(number="size"), "births.x.number: cannot read `size`"),
        (birth(number=1, parent="at_census"), "a `number` has no parents"),
        (birth(number=1, female_share="female"), "births.x.female_share: cannot differ by sex"),
        (
            {"age": {"max": 5, "at_max": "die"}, **birth(number=1, age=6)},
            "births.x.age: is 6, but must be a whole number from 1 to 5",
        ),
        (
            {"offspring.size.mean": "0.3*mother_size", **birth(number=1)},
            "births.x.size: is missing; offspring.size cannot stand in",
        ),
        ({"mating": None, **birth(number=1)}, "or [[births]] with a `mean`"),
        ({"mating.brood_distribution": "negative_binomial"}, "give both or neither"),
        ({"mating.brood_dispersion": 1}, "give both or neither"),
        (
            {"mating.brood_distribution": "negative_binomial", "mating.brood_dispersion": 0},
            "mating.brood_dispersion: is 0, but must be a finite number above 0",
        ),
    ],
    "grouper_reserve": [
        ({"harvest.rate": "class == 'opne'"}, "'opne' is not one of `classes` (open, reserve)"),
        ({"harvest.rate": "class"}, "test `class` as class == 'open'"),
        ({"offspring.classes": {"open": 0.5}}, "offspring.classes: is 0.5, but must be 1 in all"),
        ({"offspring.classes.opne": 0.5}, "is not one of `classes`; did you mean `open`?"),
        ({"offspring.classes.open": "size/1000"}, "offspring.classes.open: cannot read `size`"),
        (moves(("female", "open")), "or between two classes"),
        (moves(("opne", "reserve")), "no sex or class of this scenario; did you mean `open`?"),
        ({"moves.open.probability": 1}, "as `moves.female_to_male.KEY`"),
        (birth(number=1), "births.x.to: must name a class"),
    ],
    "clonal_herb": [
        ({"classes": ["bank"]}, "classes: `bank` is already"),
        (moves(("female", "male")), "`male` is no sex or class of this scenario (sexes = 1)"),
        (moves(("bank", "female")), "`bank` is a stage; use its `enter` and `emerge`"),
        ({"births.clones.to": "bnak"}, "`bnak` is no class or stage; did you mean `bank`?"),
        ({"births.clones.from": "female"}, "births.clones.from: `female` is no class or stage"),
        ({"births.clones.age": 2}, "births.clones.age: goes with `number`"),
        ({"births.clones.mean": -1}, "births.clones.mean: is -1"),
        ({"births.clones.to": "bank"}, "those in the stage `bank` have no size"),
        ({"births.clones.from": "bank"}, "births.clones.mean: cannot read `size`"),
        ({"births.clones.size.mean": "father_size"}, "cannot read `father_size`"),
        ({"births.clones.maen": 1}, "births.clones: unknown key `maen`; did you mean `mean`?"),
        ({"births.clone.mean": 1}, "as `births.buried_seeds.KEY`; did you mean `clones`?"),
        ({"births.clones": 1}, "name an entry and then a key"),
        ({"mating": None}, "offspring.female_share: needs [mating]"),
        ({"mating": None, "offspring": {}}, "stages.bank.size: is missing"),
        (
            {"mating": None, "offspring": {"size": SIZE}, "stages.bank.young": 0.5},
            "stages.*.young: needs [mating]",
        ),
    ],
}


@pytest.mark.parametrize(
    ("name", "settings", "message"),
    [(name, *case) for name, cases in MISTAKES.items() for case in cases],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_mistake_is_named(name, settings, message):
    with pytest.raises(twinpop.InputError, match=re.escape(message)):
        load_model(name, settings)


@pytest.mark.parametrize("run", [twinpop.ipm, twinpop.simulate])
def test_moves_from_one_class_exclude_each_other(run):
    settings = {"classes": list("abc"), **moves("ab", "ac", chance=0.6)}
    with pytest.raises(twinpop.InputError, match=r"moves from one class: is 1\.2"):
        run("grouper", set=settings)


def test_changes_of_sex_come_first_whatever_the_files_order():
    model = load_model("grouper_reserve", moves(("open", "reserve"), ("male", "female")))
    names = [[way.name for way in move.routes.ways] for move in model.moves]
    assert names == [["male to female"], ["open to reserve"]]


def test_extends_replaces_a_list_whole(tmp_path):
    (tmp_path / "herb.toml").write_text(
        'extends = "clonal_herb"\nbirths = [{ name = "bulbils", mean = 0.1 }]'
    )
    (tmp_path / "fish.toml").write_text('extends = "grouper"\nmoves = []')
    assert [each.name for each in load_model(tmp_path / "herb.toml").births] == ["bulbils"]
    assert load_model(tmp_path / "fish.toml").has_one_pathway


def test_a_setting_changes_only_the_entry_that_it_names():
    before = load("grouper_reserve")
    after = load(before, {"moves.open_to_reserve.probability": 0.5})
    chances = [[move["probability"] for move in each._tables["moves"]] for each in (before, after)]
    assert chances[0][1] == "stray*protected"
    assert chances[1] == [chances[0][0], 0.5, chances[0][2]]


def test_without_classes_the_name_class_is_the_users():
    harvest = load_model("grouper", {"parameters.class": 0.25, "harvest.rate": "class"}).harvest
    assert harvest.amount.always(0.25)
