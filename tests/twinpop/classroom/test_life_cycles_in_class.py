"""Classes, sex changers, births and matrices in the Mesa model, the app and the practical."""

import json

import pytest

import twinpop
from comparisons.runs.options import silent
from scenario_spec.file.loading import load
from tests.helpers import slow_but
from twinpop.classroom.app.followed_population import Followed
from twinpop.classroom.app.outlook import Request, look_ahead
from twinpop.classroom.controls import controls_of
from twinpop.classroom.practical import precomputing

BUILT_INS = ("grouper", "grouper_reserve", "clonal_herb", "stage_matrix")


@pytest.mark.parametrize("name", slow_but(BUILT_INS, "grouper_reserve", "stage_matrix"))
def test_agents_leave_the_census_of_simulate(name):
    model = twinpop.MesaModel(name, n0=400, rng=3, years=4)
    assert len(model.agents) == model.individuals
    model.run_model()
    same = twinpop.simulate(name, n0=400, years=4, seed=3, replicates=1)
    assert model.census.equals(same.census)
    assert sorted(str(agent.size) for agent in model.agents) == sorted(
        map(str, model.snapshot()["size"])
    )
    collected = model.datacollector.get_model_vars_dataframe()
    for label, members in same.total_mean_by_class.items():
        assert list(collected[f"class_{label}"]) == list(members)


def test_an_agent_lasts_through_changes_of_sex_and_class():
    model = twinpop.MesaModel("grouper_reserve", n0=1500, rng=1, stray=0.5)
    before = {fish: (fish.sex, fish.class_name, fish.age) for fish in model.agents}
    model.step()
    living = {fish: was for fish, was in before.items() if fish.alive}
    assert all(fish.age == age + 1 for fish, (*_, age) in living.items())
    assert any(fish.sex != sex for fish, (sex, *_) in living.items())
    assert any(fish.class_name != name for fish, (_, name, _) in living.items())


def test_a_class_can_be_set_and_the_engine_obeys_it():
    model = twinpop.MesaModel("grouper_reserve", n0=300, rng=1, take=1, stray=0)
    with pytest.raises(twinpop.InputError, match="must be 'open' or 'reserve'"):
        model.add_animal("male", size=90, class_name="lagoon")
    with pytest.raises(twinpop.InputError, match="class_name: is needed"):
        model.add_animal("male", size=90)
    exposed = [model.add_animal("male", size=90, class_name="open") for _ in range(40)]
    for fish in list(model.agents)[:50]:
        fish.remove()
    moved = [fish for fish in model.agents if fish not in exposed]
    for fish in moved:
        fish.class_name = "reserve"
    moved[0].sex = "male"
    assert (model.snapshot()["class_name"] == "reserve").sum() == len(moved)
    model.step()
    assert {fish.fate for fish in exposed} == {"caught", "died"}
    assert {fish.fate for fish in moved} == {"alive", "died"}


def test_a_matrixs_agents_have_states():
    model = twinpop.MesaModel("stage_matrix", n0=10, rng=1)
    plant = model.add_animal("female", state="large")
    assert plant.size == 4
    plant.state = "small"
    assert (plant.state, plant.size) == ("small", 2)
    with pytest.raises(twinpop.InputError, match="state: is 'huge'"):
        plant.state = "huge"


@pytest.mark.parametrize(
    ("name", "told"),
    [
        pytest.param("grouper", "Turned male by year", marks=pytest.mark.slow),
        ("grouper_reserve", "Moved to reserve by year"),
        pytest.param("clonal_herb", "(clones)", marks=pytest.mark.slow),
        ("stage_matrix", "last seen as seedling"),
    ],
)
def test_the_app_tells_each_kind_of_life(name, told):
    scenario = load(name)
    outlook = look_ahead(Request(scenario, 300, 6, 0))
    followed, seen = Followed(outlook), outlook.histories["id"].unique().tolist()
    assert any(told in followed._life(animal)["story"] for animal in seen)
    json.dumps(followed.picture(3, seen[0]), allow_nan=False)
    limits = [each for each in controls_of(scenario) if each.key == "harvest.min_size"]
    assert bool(limits) == (name != "stage_matrix")


@pytest.mark.slow
def test_the_practical_keeps_a_reserve_closed(monkeypatch):
    monkeypatch.setattr(precomputing, "_FOUNDERS", (100, 200))
    monkeypatch.setattr(precomputing, "_RATES", (0, 0.5))
    all_in_reserve = load("grouper_reserve", {"protected": 1})
    runs = precomputing.precompute(all_in_reserve, 0, silent)
    assert "none are taken in reserve" in " ".join(runs.notes)
    assert {run["catch"] for run in runs.results} == {0}
