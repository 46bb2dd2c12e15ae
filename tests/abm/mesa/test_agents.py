"""Animals as agents: who they are, and rules that change the compiled population."""

import mesa
import numpy as np
import pytest
from mesa.agent import AgentSet

import twinpop
from tests.helpers import VARIANTS, z_between
from twinpop import InputError, MesaModel


def assert_agents_are_the_rows(model):
    table = model.snapshot()
    agents = model.agents.get(list(table.columns))
    assert sorted(map(tuple, agents)) == sorted(table.itertuples(index=False, name=None))


def test_agents_can_be_selected_grouped_and_read():
    model = MesaModel("starter", n0=300, rng=1)
    model.step()
    census = model.census.query("year == 1").set_index("sex")
    assert isinstance(model, mesa.Model) and isinstance(model.agents, AgentSet)
    assert model.agents.groupby("sex").count() == census["count"].to_dict()
    assert len(model.agents.select(lambda fish: fish.mature)) == census["mature"].sum()
    sizes = model.agents.groupby("sex").agg("size", np.mean)
    assert sizes == pytest.approx(census["mean_size"].to_dict())
    assert len(model.agents_by_type[MesaModel.Animal]) == model.individuals
    assert "sex='female'" in repr(next(iter(model.agents)))


def test_an_animal_keeps_its_identity_for_life(toy):
    settings = VARIANTS["seasons"] | {
        "individuals.traits.tag": {"sd": 1},
        "individuals.sex_change_rate": 0.1,
    }
    model = MesaModel(toy, n0=300, rng=1, set=settings)
    held, seen, changed_sex = model.agents, {}, 0
    for _ in range(5):
        before = {fish: (fish.unique_id, fish.trait_tag, fish.age, fish.sex) for fish in held}
        seen.update((fish.unique_id, fish) for fish in held)
        model.step()
        assert len(held) == model.individuals
        assert_agents_are_the_rows(model)
        for fish, (unique_id, tag, age, sex) in before.items():
            assert (fish in held) == fish.alive
            assert (fish.unique_id, fish.trait_tag, fish.age) == (unique_id, tag, age + fish.alive)
            changed_sex += fish.sex != sex
        assert all(fish in before or fish.unique_id not in seen for fish in held)
    assert changed_sex > 0
    assert {fish.fate for fish in seen.values()} == {"alive", "died", "caught"}


def test_a_seed_keeps_its_identity_when_it_emerges(toy):
    bank = {"survival": 1, "young": 0.6, "emerge": 1}
    model = MesaModel(toy, n0=300, rng=1, set={"stages.bank": bank})
    seeds = list(model.agents.select(lambda plant: plant.stage == "bank"))
    assert len(seeds) == (model.snapshot()["stage"] == "bank").sum() > 20
    assert all(np.isnan(seed.size) and not seed.mature for seed in seeds)
    with pytest.raises(InputError, match="in the stage 'bank'"):
        seeds[0].size = 5
    with pytest.raises(InputError, match="stage: cannot be set"):
        seeds[0].stage = None
    for seed in seeds[:10]:
        seed.remove()
    for seed in seeds[10:]:
        seed.sex = "male"
    assert model.total == 290
    model.step()
    assert all(s.alive and s.stage is None and s.size > 0 and s.sex == "male" for s in seeds[10:])


def test_fates_add_up_to_the_catch():
    model = MesaModel("starter", n0=500, rng=1, set="harvest.rate=0.3")
    founders = list(model.agents)
    model.step()
    assert sum(fish.fate == "caught" for fish in founders) == model.census["catch"].sum() > 0


def test_removing_takes_out_those_very_animals():
    model = MesaModel("starter", n0=300, rng=1)
    kept = sorted(fish.size for fish in model.agents if fish.size < 20)
    for fish in model.agents:
        if fish.size >= 20:
            fish.remove()
            fish.remove()
    assert sorted(model.snapshot()["size"]) == kept and model.total == len(kept)
    assert_agents_are_the_rows(model)
    model.step()
    row = model.datacollector.get_model_vars_dataframe().iloc[-1]
    assert (row["removed"], row["recruits"]) == (300 - len(kept), 0)
    model.remove_all_agents()
    assert model.total == 0


def test_a_rule_of_extra_mortality_lowers_growth_by_its_own_rate():
    def heron(model):
        model.agents.select(lambda fish: model.random.random() < 0.2).do("remove")

    def finals(rule):
        models = [
            MesaModel("starter", n0=100, rng=1, replicate=r, rule=rule, years=3) for r in range(40)
        ]
        for model in models:
            model.run_model()
        return [model.total for model in models]

    plain = twinpop.simulate("starter", n0=100, years=3, replicates=4000, seed=2).census
    expected = plain.query("year == 3").groupby("replicate")["count"].sum() * 0.8**3
    assert abs(z_between(finals(heron), expected)) < 4
    assert abs(z_between(finals(None), expected)) > 4


def test_a_new_size_is_the_one_that_breeds_and_grows():
    model = MesaModel("starter", n0=400, rng=1)
    model.agents.set("size", 5)
    assert not any(model.agents.get("mature"))
    model.step()
    assert model.census["recruits"].sum() == 0
    sizes = model.agents.get("size")
    assert abs(np.mean(sizes) - (12 + 0.7 * 5)) < 4 * 2 / len(sizes) ** 0.5
    model.agents.set("size", 40)
    model.step()
    assert model.census["recruits"].sum() > 0


def test_traits_ages_and_maturity_reach_the_formulas(toy):
    settings = {
        "individuals.traits.doom": {"sd": 0.1},
        "age.max": 50,
        "maturity": {"probability": 0.5},
        "survival.probability": "0.7*(doom < 5)*(age < 40)",
    }
    model = MesaModel(toy, n0=200, rng=1, set=settings)
    founders = list(model.agents.set("mature", False))
    for doomed, old in zip(founders[:50], founders[50:100], strict=True):
        doomed.trait_doom, old.age = 9, 45
    model.step()
    assert not any(fish.alive for fish in founders[:100])
    assert any(fish.alive for fish in founders[100:])
    assert model.census["gametes"].sum() == 0


def test_changing_sex_and_stocking_make_room():
    model = MesaModel("starter", n0=20, rng=1)
    assert len(model.agents) == 20
    model.step()
    stocked = [model.add_animal("female", size=30 + i / 100, age=3) for i in range(700)]
    for fish in stocked[::2]:
        fish.sex = "male"
    assert all(fish.mature and fish.age == 3 for fish in stocked)
    assert_agents_are_the_rows(model)
    model.step()
    survival = 1 / (1 + np.exp(1 - 0.07 * (30 + np.arange(700) / 100)))
    spread = (survival * (1 - survival)).sum() ** 0.5
    assert abs(sum(fish.alive for fish in stocked) - survival.sum()) < 4 * spread
    assert {fish.sex for fish in stocked[::2]} == {"male"}
    assert_agents_are_the_rows(model)


def test_a_size_goes_to_the_middle_of_its_class(toy):
    fish = next(iter(MesaModel(toy, n0=5, rng=1, set=VARIANTS["classes"]).agents))
    for given, held in [(7.1, 7.25), (20, 19.75), (0, 0.25)]:
        fish.size = given
        assert fish.size == held


def test_a_subclass_brings_its_own_animals_and_rule():
    class Tagged(MesaModel.Animal):
        years_seen = 0

        def step(self):
            self.years_seen += 1

    class Pond(MesaModel):
        Animal = Tagged

        def rule(self):
            self.agents.shuffle_do("step")

    model = Pond("starter", n0=100, rng=1)
    for _ in range(3):
        model.step()
    assert {fish.years_seen == min(fish.age, 3) for fish in model.agents} == {True}


def test_the_cap_refuses_agents_but_loses_nobody():
    boom = {"harvest.rate": "0.9*(year == 2)", "young_per_cm": 0.4, "mating.breeds": "year < 2"}
    model = MesaModel("starter", n0=2000, rng=1, max_agents=2000, set=boom)
    founders = list(model.agents)
    model.step()
    with pytest.raises(InputError, match="at most 2,000 are made into agents"):
        len(model.agents)
    assert len(model.snapshot()) == model.total > 2000
    model.step()
    model.step()
    old = {fish for fish in model.agents if fish.age > 3}
    assert old == {fish for fish in founders if fish.alive} != set()


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("size", 61),
        ("size", np.nan),
        ("size", "big"),
        ("age", 1.5),
        ("age", -1),
        ("mature", True),
        ("sex", "F"),
        ("fate", "died"),
    ],
)
def test_a_bad_value_is_refused_and_changes_nothing(name, value):
    model = MesaModel("starter", n0=10, rng=1)
    before = model.snapshot()
    with pytest.raises(InputError, match=f"^{name}: "):
        model.agents.set(name, value)
    with pytest.raises(InputError, match=f"^{name}: "):
        model.add_animal(**{"sex": "male", "size": 10, name: value})
    assert model.snapshot().equals(before)
    assert_agents_are_the_rows(model)


def test_the_dead_and_the_sizeless_have_no_size_to_set():
    fish = next(iter(MesaModel("starter", n0=10, rng=1).agents))
    fish.remove()
    with pytest.raises(InputError, match="fate is 'removed'"):
        fish.size = 20
    counted = next(iter(MesaModel("harem_matrix", n0=10, rng=1).agents))
    assert np.isnan(counted.size)
    with pytest.raises(InputError, match=r"no \[size\]"):
        counted.size = 20
