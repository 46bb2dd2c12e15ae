"""The Mesa model: the same census as `simulate`, and Mesa's own tools."""

import copy
import gc
import pickle
import subprocess
import sys
import weakref

import mesa
import numpy as np
import pandas as pd
import pytest

import twinpop
from scenario_spec.file.loading import built_ins
from tests.helpers import STAGED, VARIANTS
from twinpop import InputError, MesaModel
from twinpop.classroom import mesa_model


def stepped(model, years, agents=False):
    for _ in range(years):
        if agents:
            assert len(model.agents) == model.individuals
        model.step()
    return model


def collected(model):
    return model.datacollector.get_model_vars_dataframe()


def assert_as_simulate(scenario, years, **options):
    result = twinpop.simulate(scenario, years=years, seed=5, replicates=1, **options)
    assert result.total_mean[-1] > 0
    for agents in (False, True):
        model = stepped(MesaModel(scenario, rng=5, **options), years, agents)
        assert collected(model)["total"].tolist() == result.total_mean.tolist()
        pd.testing.assert_frame_equal(model.census, result.census, rtol=1e-6)
    return model, result


def quick_if(names, quick):
    return [pytest.param(name, marks=() if name in quick else pytest.mark.slow) for name in names]


@pytest.mark.parametrize("name", quick_if(built_ins(), ("starter", "pike", "harem_matrix")))
def test_a_built_in_has_the_census_of_simulate(name):
    assert_as_simulate(name, 4, n0=600)


@pytest.mark.parametrize("name", quick_if(VARIANTS, ("seasons", "environment", "stocked")))
def test_every_kind_of_model_has_the_census_of_simulate(toy, name):
    assert_as_simulate(toy, 3, n0=300, set=VARIANTS[name])


@pytest.mark.parametrize("name", quick_if(STAGED, ("seed bank",)))
def test_discrete_stages_have_the_census_of_simulate(toy, name):
    assert_as_simulate(toy, 3, n0=300, set=STAGED[name])


@pytest.mark.slow
@pytest.mark.parametrize(
    "departure",
    [
        "frailty_sd=0.3",
        "growth_heritability=0.2",
        "senescence_rate=0.1",
        "maturation_cv=0.1",
        "spawning_group_size=20",
        "recruitment_sd=0.7",
        "fertilisation_softness=0.25",
        "sex_change_rate=0.1",
    ],
)
def test_departures_are_matched_as_simulate_matches_them(toy, departure):
    assert_as_simulate(toy, 4, n0=300, set=f"individuals.{departure}")


def test_other_starts_are_those_of_simulate(tmp_path):
    (tmp_path / "fish.csv").write_text("sex,size,count\nF,30,20\nM,28,15\n")
    assert_as_simulate("starter", 2, start=tmp_path / "fish.csv")
    assert_as_simulate("starter", 2, adults=40, start="fished", set={"harvest.rate": 0.2})


def test_it_outlasts_its_first_books(toy, monkeypatch):
    monkeypatch.setattr(mesa_model, "_FIRST_YEARS", 2)
    settings = VARIANTS["environment"] | {"individuals.recruitment_sd": 0.3}
    assert_as_simulate(toy, 9, n0=100, set=settings)


def test_seeds_and_replicates():
    def totals(**options):
        return collected(stepped(MesaModel("starter", n0=300, **options), 5))["total"].tolist()

    census = twinpop.simulate("starter", n0=300, years=5, seed=5, replicates=3).census
    assert totals(rng=5, replicate=2) == (
        census.query("replicate == 2").groupby("year")["count"].sum().tolist()
    )
    assert totals(rng=5) == totals(seed=5) == totals(rng=np.int64(5)) == totals(rng="5")
    assert totals(rng=5) != totals(rng=6)
    assert totals(rng=np.random.default_rng(1)) == totals(rng=np.random.default_rng(1))
    first, second = (stepped(MesaModel("starter", n0=300), 5) for _ in range(2))
    assert first.seed != second.seed
    assert totals(rng=first.seed) == collected(first)["total"].tolist()


def test_the_collector_has_the_census_and_the_year_just_ended(toy):
    settings = VARIANTS["seasons"] | {
        "individuals.scale": 4,
        "environment.price": [1, 2, 3],
        "totals.landed": {"sum": "size", "over": "harvest"},
        "outputs.income": "price*landed + year",
    }
    model, result = assert_as_simulate(toy, 3, n0=400, set=settings)
    table, by_sex = collected(model), result.census.set_index(["sex", "year"])
    both = by_sex.groupby("year")[["count", "mature", "catch", "recruits"]].sum(min_count=1)
    sizes = (by_sex["mean_size"] * by_sex["count"]).groupby("year").sum()
    expected = {
        "year": range(4),
        "females": by_sex["count"]["female"],
        "males": by_sex["count"]["male"],
        "adults": both["mature"],
        "mean_size": sizes / both["count"],
        "catch": both["catch"].shift(),
        "recruits": both["recruits"].shift(),
        "egg_batches": by_sex["gametes"]["female"].shift(),
        "milt_batches": by_sex["gametes"]["male"].shift(),
        "output_income": result.outputs["value"].shift(),
    }
    for name, values in expected.items():
        np.testing.assert_allclose(table[name], values, rtol=1e-6, err_msg=name)
    assert model.total == model.individuals / 4


def test_year_zero_has_a_census():
    census = MesaModel("starter", n0=50, rng=1).census
    assert census["count"].sum() == 50 and census["catch"].isna().all()


def test_it_stops_at_its_last_year_but_not_at_extinction():
    model = MesaModel("starter", n0=20, rng=1, years=6, young_per_cm=0, set="harvest.rate=1")
    model.run_model()
    assert collected(model)["total"].tolist() == [20, 0, 0, 0, 0, 0, 0]
    assert len(model.agents) == len(model.snapshot()) == 0


@pytest.mark.parametrize("processes", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_batch_run_sweeps_parameters_keys_and_seeds(processes):
    parameters = {
        "scenario": twinpop.load_scenario("starter"),
        "n0": 200,
        "seed": [1, 2],
        "growth_cm": [11, 12],
        "harvest.rate": [0.3],
        "set": [{"harvest.min_size": 30}],
    }
    rows = mesa.batch_run(
        MesaModel,
        parameters,
        number_processes=processes,
        max_steps=4,
        data_collection_period=1,
        display_progress=False,
    )
    runs = pd.DataFrame(rows).groupby(["seed", "growth_cm"])
    assert len(runs) == 4
    for (seed, growth), run in runs:
        settings = {"growth_cm": growth, "harvest.rate": 0.3, "harvest.min_size": 30}
        result = twinpop.simulate("starter", set=settings, n0=200, years=4, seed=seed, replicates=1)
        assert run["total"].tolist() == result.total_mean.tolist()


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore")
def test_solara_viz_steps_and_resets():
    solara = pytest.importorskip("solara")
    import ipyvuetify
    from mesa.visualization import Slider, SolaraViz, make_plot_component

    model = solara.reactive(MesaModel("starter", n0=200, rng=5, max_agents=0))
    controls = {
        "scenario": "starter",
        "rng": 5,
        "n0": 200,
        "harvest.rate": Slider("Harvest", 0.0, 0.0, 1.0, 0.1),
    }
    page = SolaraViz(model, components=[make_plot_component("total")], model_params=controls)
    _, screen = solara.render(solara.AppLayout(children=[page]), handle_error=False)

    def press(label):
        screen.find(ipyvuetify.Btn, children=[label]).widget.fire_event("click", {})

    def expected(rate):
        options = {"n0": 200, "years": 1, "seed": 5, "replicates": 1}
        return twinpop.simulate("starter", set={"harvest.rate": rate}, **options).total_mean[1]

    press("Step")
    assert (model.value.year, model.value.total) == (1, expected(0))
    screen.find(ipyvuetify.Slider, label="Harvest").widget.v_model = 0.5
    press("Reset")
    assert model.value.year == 0
    press("Step")
    assert model.value.total == expected(0.5) < expected(0)
    screen.close()


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda m: pickle.loads(pickle.dumps(m))])
def test_a_copy_goes_on_as_the_original_does(duplicate):
    model = stepped(MesaModel("starter", n0=100, rng=3), 2, agents=True)
    twin = stepped(duplicate(model), 3)
    assert model.year == 2
    stepped(model, 3)
    pd.testing.assert_frame_equal(collected(twin), collected(model))
    assert twin.agents.get(["unique_id", "size"]) == model.agents.get(["unique_id", "size"])


def test_a_finished_model_is_freed():
    model = weakref.ref(stepped(MesaModel("starter", n0=50, rng=1), 1, agents=True))
    gc.collect()
    assert model() is None


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n0": 0}, "n0"),
        ({"rng": -1}, "seed"),
        ({"rng": "five"}, "seed"),
        ({"rng": 1, "seed": 1}, "give one"),
        ({"replicate": 0.5}, "replicate"),
        ({"rule": "cull"}, "must be a function"),
        ({"growth_mc": 3}, "growth_cm"),
        ({"n0": 10**10}, "the founders need more than"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(InputError, match=message):
        MesaModel("starter", **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"young_per_cm": 2, "max_memory_gb": 0.001}, "raise max_memory_gb"),
        ({"harvest.rate": "where(year == 30, 2, 0)"}, "harvest.rate"),
    ],
)
def test_a_year_that_fails_stops_the_model_and_keeps_its_past(options, message):
    model = MesaModel("starter", n0=100, rng=1, **options)
    with pytest.raises(InputError, match=message):
        stepped(model, 40)
    assert not model.running and len(collected(model)) == model.year + 1 > 1
    for go_on in (model.step, model.snapshot, lambda: model.agents, lambda: model.census):
        with pytest.raises(InputError, match="stopped part of the way"):
            go_on()


def test_a_rule_that_fails_stops_the_model_but_leaves_it_to_be_inspected():
    model = MesaModel("starter", n0=100, rng=1, rule=lambda model: model.agents.get("lenght"))
    with pytest.raises(AttributeError, match="lenght"):
        model.step()
    with pytest.raises(InputError, match=r"cannot go on: .*lenght"):
        model.step()
    assert len(model.agents) == model.total > 0


def test_importing_twinpop_leaves_mesa_alone():
    code = "import sys, twinpop; sys.exit('mesa' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
