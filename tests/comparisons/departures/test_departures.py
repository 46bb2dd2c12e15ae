"""The [individuals] departures: reference values, null controls, and what each must preserve."""

import numpy as np
import pytest
from scipy import stats

import twinpop
from comparisons.assumptions.audit import STRENGTHS
from scenario_spec import records
from tests.helpers import THRESHOLD, run, z_between


def on(**departures):
    return {f"individuals.{name}": value for name, value in departures.items()}


def growth(settings, replicates=60, n0=20_000, years=40):
    """λ from the mean counts halfway and at the end, and its standard error."""
    census = run("pike", settings, n0=n0, years=years, replicates=replicates).outcome.records.census
    early, late = (census[:, year, :, records.COUNT].sum(axis=1) for year in (years // 2, years))
    rate = (late.sum() / early.sum()) ** (2 / years)
    pull = late / late.mean() - early / early.mean()
    return rate, rate * 2 / years * pull.std(ddof=1) / np.sqrt(replicates)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "reference", "error"),
    [
        ({}, 1.0392, 0.0003),
        (on(growth_repeatability=0.3), 1.0402, 0.0004),
        (on(spawning_group_size=50), 1.0372, 0.0004),
        (on(spawning_group_size=20), 1.0283, 0.0004),
        (on(spawning_group_size=5), 0.9782, 0.0008),
    ],
)
def test_unharvested_reference_values(settings, reference, error):
    rate, ours = growth(settings)
    assert abs(rate - reference) < 4 * np.hypot(ours, error)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "reference"),
    [
        (on(spawning_group_size=50), 0.907),
        (on(spawning_group_size=20), 0.888),
        (on(spawning_group_size=5), 0.831),
        (on(fertilisation_softness=0.25), 0.909),
    ],
)
def test_reference_values_at_the_threshold(settings, reference):
    rate, ours = growth(THRESHOLD | settings, replicates=20, n0=10**6, years=30)
    assert abs(rate - reference) < 4 * ours + 0.0007  # given to 0.001, and good to 0.0002


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "mean", "error"),
    [
        ({}, 4536, 77),
        (on(growth_repeatability=0.3), 4774, 83),
        (on(spawning_group_size=20), 3007, 48),
    ],
)
def test_mean_counts_from_a_thousand_founders(settings, mean, error):
    result = twinpop.simulate("pike", set=settings, n0=1000, years=40, replicates=600)
    assert abs(result.total_mean[-1] - mean) < 4 * np.hypot(result.total_sd[-1] / 600**0.5, error)


@pytest.mark.slow
@pytest.mark.parametrize(
    "name",
    [
        "assortative_mating",
        "frailty_sd",
        "senescence_rate",
        "maturation_cv",
        "skipped_spawning",
        "sweepstakes_cv",
        "fertilisation_softness",
    ],
)
def test_matched_departures_and_null_controls_leave_the_population_alone(name):
    result = twinpop.simulate("pike", set=on(**{name: STRENGTHS[name]}), n0=50_000, replicates=40)
    expected = 50_000 * 1.039007 ** np.arange(21)
    assert (np.abs(result.total_mean - expected)[1:] < 4 * result.total_sd[1:] / 40**0.5).all()


@pytest.mark.slow
def test_frailty_that_is_not_matched_would_be_noticed():
    """Keeping mean survival only at birth lifts λ far above 1.039."""
    probit = "log(p/(1 - p))/1.7"
    settings = {
        "define.p": "logistic(-11.4997 + 0.438074*capped - 0.0039296*capped**2)",
        "individuals.traits.z.sd": 1,
        "survival.probability": f"where(z == 0, p, logistic(1.7*({probit} + 0.3*z)))",
    }
    rate, error = growth(settings, replicates=20, years=20)
    assert rate - 1.039 > 4 * error


def tracked(settings, **options):
    options = {"n0": 100_000, "years": 4} | options
    return twinpop.simulate("pike", set=settings, track=True, **options)


def survival_z(lives, chosen):
    """Survivors among the chosen fish, against the fitted curve."""
    size = np.minimum(lives["size"][chosen], 55.74)
    chance = 1 / (1 + np.exp(11.4997 - 0.438074 * size + 0.0039296 * size**2))
    return (lives["survived"][chosen].sum() - chance.sum()) / np.sqrt((chance * (1 - chance)).sum())


def test_the_hardy_survive_better_and_the_living_as_fitted():
    lives = tracked(on(frailty_sd=0.5)).life_histories.dropna(subset="survived")
    for chosen in (lives["size"] < 30, lives["size"] > 50):
        assert abs(survival_z(lives, chosen)) < 4
        assert survival_z(lives, chosen & (lives["trait_hardiness"] > 1.5)) > 4


@pytest.mark.slow
def test_the_old_survive_worse_and_the_living_as_fitted():
    lives = tracked(on(senescence_rate=0.3), n0=300_000).life_histories.dropna(subset="survived")
    assert abs(survival_z(lives, lives["size"] > 70)) < 4
    assert survival_z(lives, lives["age"] >= 10) < -4


def test_each_matures_at_its_own_size():
    females = tracked(on(maturation_cv=0.1)).life_histories.query("sex == 'female'")
    assert (
        females["mature"] == (females["size"] >= 42 * (1 + females["trait_lateness"]))
    ).mean() > 0.99999
    assert females.query("mature")["size"].min() < 36


def test_skippers_make_no_batches():
    adults = (
        tracked(on(skipped_spawning=0.3)).life_histories.query("mature").dropna(subset="batches")
    )
    assert stats.binomtest(int((adults["batches"] == 0).sum()), len(adults), 0.3).pvalue > 1e-4


def test_sweepstakes_spread_the_mothers_success():
    def excess(settings):
        mothers = tracked(settings).life_histories.query("sex == 'female' and batches > 0")
        mean = mothers["batches"].astype(float) * 270 * 2.58368e-4
        return ((mothers["offspring"] - mean) ** 2 - mean).astype(float) / mean**2

    for cv in (0, 1):
        values = excess(on(sweepstakes_cv=cv))
        assert abs(values.mean() - cv**2) < 4 * values.sem()


def test_recruitment_varies_by_year_around_the_same_mean():
    census = run(
        "pike", on(recruitment_sd=0.7), n0=20_000, years=1, replicates=3000
    ).outcome.records.census[:, 0]
    factor = census[..., records.RECRUITS].sum(axis=1) / (
        census[:, 0, records.GAMETES] * 270 * 2.58368e-4
    )
    assert stats.kstest(np.log(factor), stats.norm(-0.245, 0.7).cdf).pvalue > 1e-4


def mates(result):
    sizes = result.life_histories.set_index(["id", "year"])["size"]
    young = result.pedigree.query("birth_year == 0")
    return [
        sizes[[(parent, 0) for parent in young[column]]].to_numpy()
        for column in ("mother", "father")
    ]


@pytest.mark.parametrize("correlation", [0, 0.6, -0.3])
def test_mates_sizes_follow_the_copula(correlation):
    mothers, fathers = mates(tracked(on(assortative_mating=correlation), years=1))
    spearman = 6 / np.pi * np.arcsin(correlation / 2)
    # Young share parents, so the error is that of about as many pairs as there are mothers.
    assert abs(stats.spearmanr(mothers, fathers)[0] - spearman) < 4 / np.sqrt(len(set(mothers)))


def test_a_mother_mates_only_within_her_group():
    def most_fathers(settings):
        return tracked(settings, years=1).pedigree.groupby("mother")["father"].nunique().max()

    assert most_fathers(on(spawning_group_size=4)) < 12 < most_fathers({})


def test_sex_change_keeps_the_adult_sex_ratio():
    result = tracked(on(sex_change_rate=0.1), replicates=10, n0=30_000)
    lives = result.life_histories
    turned = lives.groupby(["replicate", "id"])["sex"].shift(-1).dropna() == "male"
    adult_females = lives.loc[turned.index].eval("sex == 'female' and mature")
    assert (
        stats.binomtest(int(turned[adult_females].sum()), int(adult_females.sum()), 0.1).pvalue
        > 1e-4
    )
    adults = result.census.query("year == 4")["mature"].to_numpy().reshape(-1, 2)
    shares = adults[:, 0] / adults.sum(axis=1)
    assert abs(z_between(shares, np.full(2, 4.04 / (4.04 + 3.38)))) < 4


@pytest.mark.slow
def test_a_minimum_size_selects_for_slower_growth_than_a_control():
    def mean_value(settings, n0):
        result = tracked(on(growth_heritability=0.4) | settings, n0=n0, years=15, replicates=12)
        last = result.life_histories.query("year == 15")
        return last.groupby("replicate")["trait_breeding_value"].mean()

    # The harvested stock dwindles, so it needs more founders to end with as little drift.
    harvested = mean_value({"harvest.rate": 0.4, "harvest.min_size": 60}, 50_000)
    assert z_between(harvested, mean_value({}, 15_000)) < -4


def test_compare_names_a_departure_as_an_assumption():
    result = twinpop.compare("pike", set=on(spawning_group_size=20), replicates=100)
    assert (result.verdict, result.main_cause, result.failed_processes) == (
        "differ",
        "assumption",
        ["recruits"],
    )
    assert "leaves out spawning in groups (`individuals.spawning_group_size`)" in result.notes[0]


@pytest.mark.parametrize(
    ("scenario", "settings", "message"),
    [
        ("soay", on(spawning_group_size=20), "needs a gamete pool"),
        (
            "pike",
            on(growth_repeatability=0.1, growth_heritability=0.2),
            "at most growth_repeatability",
        ),
        ("pike", on(frailty_sd=0.3, senescence_rate=0.1), "cannot be matched together"),
        ("pike", on(sex_change_rate=0.9), "even if all are born female"),
    ],
)
def test_a_departure_that_cannot_apply_is_refused(scenario, settings, message):
    with pytest.raises(twinpop.InputError, match=message):
        twinpop.simulate(scenario, set=settings, replicates=1)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "unfished"), [("bighorn", {}), ("hake", {"f": 0}), ("harem_matrix", {})]
)
def test_frailty_is_matched_across_ages_seasons_and_density(scenario, unfished):
    result = twinpop.compare(scenario, set=on(frailty_sd=0.6) | unfished, years=10, replicates=40)
    assert result.step_check == "pass"
    assert result.causes["name"].iloc[-1] == "noise"
