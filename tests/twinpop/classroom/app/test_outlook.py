import json

import numpy as np
import pytest

import twinpop
from scenario_spec.file.loading import built_ins
from twinpop.classroom.app.followed_population import MOST_DRAWN, Followed
from twinpop.classroom.app.outlook import MOST_ANIMAL_YEARS, Request, look_ahead

SEED_BANK = {"stages.seed": {"survival": 0.7, "young": 0.8, "emerge": 0.5}}


def run(name, settings=None, n0=500, years=5):
    return look_ahead(Request(twinpop.load_scenario(name, set=settings), n0, years, 0))


@pytest.mark.parametrize("name", built_ins())
def test_every_built_in_has_a_pyramid_of_all_its_animals(name):
    outlook = run(name)
    followed = Followed(outlook)
    frame = followed.frame(3, followed.pick("largest", 3))
    json.dumps([outlook.summary, followed.over_the_years(), frame], allow_nan=False)
    drawn, total = np.sum(frame["pyramid"]["bars"]), followed.over_the_years()["total"][3]
    if name == "clonal_herb":  # whose seed bank has no sizes to draw
        assert 0 < drawn < total and 0 < outlook.pyramids[0].sum() < 500
    else:
        assert drawn == total > 0 and outlook.pyramids[0].sum() == pytest.approx(500, rel=2e-3)
    assert 3 in frame["life"]["years"]
    assert len(frame["animals"][0]) <= 2 * MOST_DRAWN + 1


def test_animals_in_a_stage_are_drawn_without_a_size():
    followed = Followed(run("starter", SEED_BANK))
    frame = followed.frame(2, followed.pick("largest", 2))
    json.dumps(frame, allow_nan=False)
    sizes = frame["animals"][3]
    assert None in sizes and sizes[-1] == max(filter(None, sizes))
    assert np.sum(frame["pyramid"]["bars"]) < followed.over_the_years()["total"][2]


@pytest.mark.parametrize("male", [0.3, pytest.param(0.6, marks=pytest.mark.slow)])
def test_the_ipm_is_twinpops_own(male):
    settings = {"harvest.rate.male": male, "mesh.bins": 64}
    summary = run("pike", settings).summary
    real = twinpop.ipm("pike", set=settings, n0=500, years=5)
    assert summary["total"]["ipm"] == pytest.approx(list(real.to_dict()["total"]), rel=1e-4)
    assert summary["lambda"] == pytest.approx(real.lambda_, abs=1e-5)
    assert summary["settled"] and summary["long_run_ratio"] < 1


def test_a_population_that_cycles_is_not_called_settled():
    overcompensating = {"survival.probability": 0.3, "offspring.survival": "exp(-total/100)"}
    summary = run("starter", overcompensating | {"mating.brood": 2000, "mesh.bins": 32}).summary
    assert not summary["settled"] and not summary["equilibrium"]


def test_the_story_is_that_animals_record():
    outlook = run("pike", years=15)
    followed = Followed(outlook)
    parent = followed.pick("fertile", 0)
    young = outlook.pedigree[["mother", "father"]].eq(parent).sum().sum()
    assert f"Left {young:,} young" in followed.frame(0, parent)["life"]["story"]


def test_an_explosion_is_cut_short():
    outlook = run("starter", {"young_per_cm": 60}, n0=2000, years=100)
    assert outlook.summary["lambda"] > 5
    assert outlook.request.years < 6
    assert sum(outlook.summary["total"]["ipm"]) <= MOST_ANIMAL_YEARS
    with pytest.raises(twinpop.InputError, match="too many fish"):
        run("starter", {"young_per_cm": 1e9})


@pytest.mark.slow
def test_a_growing_population_is_followed_up_to_the_limit():
    outlook = run("starter", {**SEED_BANK, "sexes": 1, "young_per_cm": 0.4}, n0=2000, years=100)
    assert sum(outlook.summary["total"]["ipm"]) > MOST_ANIMAL_YEARS / 2


def test_a_huge_mesh_is_not_built():
    assert run("pike", {"mesh.bins": 8000}).summary["lambda"] == run("pike").summary["lambda"]


def test_dying_out_is_drawn():
    outlook = run("soay", {"harvest.rate": 1}, n0=20)
    followed = Followed(outlook)
    frame = followed.frame(5, followed.pick("random", 5))
    assert (outlook.summary["extinct"], frame["life"], frame["animals"][0]) == (1, None, [])
