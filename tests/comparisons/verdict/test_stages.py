"""A comparison goes on until it is decided, and by default takes the years that fit memory."""

import numpy as np
import pytest
from scipy import stats

import twinpop
from comparisons.verdict.stages import EARLY_MISSES, Stages
from tests.twinpop.jobs.interrupting import COARSE, assert_same

SMALL = {"set": COARSE, "years": 4}


@pytest.mark.slow
def test_an_easy_verdict_stops_at_the_first_stage_and_is_what_its_replicates_give(toy):
    staged = twinpop.compare(toy, n0=200_000, workers=2, **SMALL)
    assert (staged.verdict, staged.individuals.replicates) == ("agree", 40)
    assert_same(staged, twinpop.compare(toy, n0=200_000, replicates=40, workers=1, **SMALL))


@pytest.mark.slow
def test_a_hard_verdict_goes_on_and_does_not_depend_on_workers(toy, monkeypatch):
    monkeypatch.setattr("comparisons.verdict.stages._USUAL", 2000)  # so that it begins with 200
    one, two = (twinpop.compare(toy, n0=2000, workers=count, **SMALL) for count in (1, 2))
    few = twinpop.compare(toy, n0=2000, replicates=200, **SMALL)
    assert few.verdict == "inconclusive" != one.verdict and one.individuals.replicates > 200
    assert_same(one, two)


@pytest.mark.parametrize(("misses", "holds"), [(EARLY_MISSES, True), (0.05, False)])
def test_looking_early_keeps_the_error_rate(misses, holds):
    """One quantity whose true gap is just its tolerance, so that either verdict is wrong."""
    rng, stages, studies, wrong = np.random.default_rng(0), Stages(40, 4000), 4000, 0
    early, last = stats.norm.isf([misses / 2, 0.025])
    for _ in range(studies):
        sums, count = rng.standard_normal(stages.last).cumsum(), stages.first
        while (z := abs(sums[count - 1]) / count**0.5) <= early and count < stages.last:
            count = stages.after(count)
        wrong += z > last
    assert (wrong <= stats.binom.isf(0.001, studies, 0.05 + 4 * EARLY_MISSES)) == holds


@pytest.mark.parametrize("command", [twinpop.simulate, twinpop.compare])
@pytest.mark.slow
def test_a_run_that_would_outgrow_memory_takes_fewer_years_unless_they_were_given(toy, command):
    booming = {"set": COARSE | {"offspring.survival": 1, "mating.batch_size": 400}, "n0": 50}
    with pytest.raises(twinpop.InputError, match="would need about"):
        command(toy, years=20, **booming)
    result = command(toy, replicates=5, **booming)
    years = result.options["years"]
    assert 1 <= years < 20 and f"The run is of {years} year" in result.to_dict()["notes"][0]
    assert "would outgrow memory" in " ".join(str(result).split())


def test_replicates_past_the_ledger_are_the_same_and_stay_out_of_the_step_check(toy, monkeypatch):
    whole = twinpop.compare(toy, n0=2000, replicates=100, **SMALL)
    monkeypatch.setattr("abm.simulation._LEDGER_STEPS", 200_000)
    part = twinpop.compare(toy, n0=2000, replicates=100, **SMALL)
    assert part._comparison.run.simulation.in_ledger(100) < 50 and part.step_check == "pass"
    assert part.individuals.census.equals(whole.individuals.census)
