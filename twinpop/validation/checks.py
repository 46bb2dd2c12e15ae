"""The checks: what each measures, how it is tested, and what to change if it fails."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from comparisons.runs.options import Progress
from scenario_spec.errors import InputError
from scenario_spec.model.rates import SEXES
from scenario_spec.records import Array
from twinpop.fitting.regressions.repeatability import FEWEST_REPEATED
from twinpop.validation import mends
from twinpop.validation.conditions import UnservedError
from twinpop.validation.samples import Sample, Samples
from twinpop.validation.statistics import Broods, Outcomes, Rows, Sizes, p_value, standard_scores

#: The chance that a true scenario fails any check. It is shared equally among those that run.
FALSE_ALARMS = 0.04
_MOST_BINS, _ROWS_IN_A_BIN = 8, 30
_FEWEST_FOR_SHAPE = 20


@dataclass(frozen=True)
class Check:
    """One way in which the data may differ from the scenario.

    Attributes:
        subject: Its name in words.
        measures: What to report, by its name in words. The first is drawn along size.
        advice: What to change: if the data's measure is too low, and if it is too high.
    """

    subject: str
    scores: Callable[[Any], Array]
    measures: dict[str, Callable[[Any, Rows], Array]]
    mend: Callable[[Any], mends.Mend]
    advice: tuple[str, str]
    one_sided: bool = False


def _refit(key: str, rate: str) -> tuple[str, str]:
    text = (
        f"Change {key} to follow the data. `twinpop fit` gives it a line on size; if that misses "
        f"too, add --smooth {rate}."
    )
    return text, text


_SPREAD = "Change growth.sd, and let it follow size; in `twinpop fit`, add --size-variance."
_SHAPE = (
    'Give [growth] distribution = "johnson_su", with a `skew` and a `tail`; in `twinpop fit`, add '
    "--growth-distribution johnson_su, and if the shape changes with size, --size-shape."
)
_LIGHT_TAILS = (
    "Give [growth] lighter tails: a larger `df` or `tail`, or a normal distribution. If it is "
    'normal already, the rows may mix two kinds of individual: try a covariate, or a "mixture".'
)
_MEMORY = (
    "Add --set individuals.growth_repeatability={share}, which individuals have and the IPM lacks; "
    "or find what makes individuals differ, and add it with --covariate."
)
_STEADY_BROODS = (
    'Raise mating.brood_dispersion, or give brood_distribution = "poisson" or "fixed". '
    "If a breeder's brood is never 0, that may be the cause."
)
_VARIED_BROODS = (
    'Give [mating] brood_distribution = "negative_binomial", or a smaller brood_dispersion; in '
    "`twinpop fit`, add --brood-distribution negative_binomial, and --breeds if many have none."
)
_RECRUITS = (
    "Change [offspring.size]; in `twinpop fit`, try --offspring-distribution lognormal. Make sure "
    "too that these rows are recruits, and not adults that were missed before."
)
CHECKS = {
    "survival": Check(
        "survival",
        Outcomes.mean_scores,
        {"share surviving": Outcomes.mean},
        mends.survival,
        _refit("survival.probability", "survival"),
    ),
    "growth_mean": Check(
        "mean growth",
        Sizes.mean_scores,
        {"mean change in size": Sizes.increment},
        mends.growth_mean,
        _refit("growth.mean", "growth"),
    ),
    "growth_sd": Check(
        "the spread of growth",
        Sizes.sd_scores,
        {"standard deviation of growth": Sizes.sd},
        mends.growth_sd,
        (_SPREAD, _SPREAD),
    ),
    "growth_skew": Check(
        "the skew of growth",
        Sizes.skew_scores,
        {"skewness of growth": Sizes.skewness},
        mends.growth_shape,
        (_SHAPE, _SHAPE),
    ),
    "growth_tails": Check(
        "the tails of growth",
        Sizes.tail_scores,
        {"excess kurtosis of growth": Sizes.kurtosis},
        mends.growth_shape,
        (_LIGHT_TAILS, _SHAPE),
    ),
    "growth_memory": Check(
        "lasting differences in growth",
        Sizes.memory_scores,
        {"correlation between an individual's years": Sizes.correlation},
        mends.growth_memory,
        (_MEMORY, _MEMORY),
        one_sided=True,
    ),
    "brood_mean": Check(
        "the mean brood",
        Broods.mean_scores,
        {"mean brood": Outcomes.mean},
        mends.brood_mean,
        _refit("the brood or `breeds` under [mating]", "brood or --smooth breeding"),
    ),
    "brood_dispersion": Check(
        "the spread of broods",
        Broods.dispersion_scores,
        {"variance of broods over their mean": Broods.dispersion},
        mends.brood_dispersion,
        (_STEADY_BROODS, _VARIED_BROODS),
    ),
    "recruit_size": Check(
        "the size of recruits",
        Sizes.all_scores,
        {
            "mean size of recruits": Outcomes.mean,
            "standard deviation of recruits' size": Sizes.sd,
            "skewness of recruits' size": Sizes.skewness,
            "excess kurtosis of recruits' size": Sizes.kurtosis,
        },
        mends.recruit_size,
        (_RECRUITS, _RECRUITS),
    ),
}


@dataclass(frozen=True)
class Measured:
    """A measure of some rows: in the data, and the median and middle 95% of the simulations.

    Attributes:
        sex: Theirs, if the rows are of one among two.
        size: Their median size, which lies from `smallest` to `largest`.
        distance: The data's from the simulations, in the standard deviations of those.
    """

    measure: str
    sex: str
    size: float
    smallest: float
    largest: float
    rows: int
    observed: float
    simulated: float
    low: float
    high: float
    distance: float


@dataclass(eq=False)
class Finding:
    """A check that ran. Its `mend` is a reason, if none can be made."""

    name: str
    p: float
    overall: Measured
    along_size: list[Measured]
    failed: bool = False
    advice: str = ""
    mend: mends.Mend | str = ""

    @property
    def worst(self) -> Measured:
        """The size bin in which the data are furthest from the simulations."""
        return max(self.along_size, key=lambda each: abs(each.distance))


@dataclass(eq=False)
class Findings:
    """Every check that ran, and the reason for each that did not."""

    ran: dict[str, Finding] = field(default_factory=dict)
    skipped: dict[str, str] = field(default_factory=dict)

    @property
    def limit(self) -> float:
        """A check fails if its p-value is at most this."""
        return FALSE_ALARMS / max(len(self.ran), 1)

    @property
    def failed(self) -> list[Finding]:
        return [finding for finding in self.ran.values() if finding.failed]


def run_checks(samples: Samples, with_mends: bool, progress: Progress) -> Findings:
    findings = Findings()
    kept: dict[str, Outcomes] = {}
    for name, found in _statistics(samples, findings.skipped, progress):
        check = CHECKS[name]
        p = p_value(check.scores(found), check.one_sided)
        overall = [_measured(found, *each, slice(None)) for each in check.measures.items()]
        chosen = max(overall, key=lambda each: abs(each.distance) * (abs(each.distance) > 2))
        findings.ran[name] = Finding(name, p, chosen, _along_size(name, found))
        kept |= {name: found} if p <= FALSE_ALARMS else {}
    for name, found in kept.items():
        finding, check = findings.ran[name], CHECKS[name]
        if finding.p <= findings.limit:
            finding.failed, finding.advice = True, check.advice[finding.overall.distance > 0]
            if isinstance(found, Sizes) and name == "growth_memory":
                finding.advice = finding.advice.format(share=mends.lasting_share(found))
            progress(f"Mending {check.subject}")
            try:
                finding.mend = check.mend(found) if with_mends else ""
            except UnservedError as reason:
                finding.mend = str(reason)
    if not findings.ran:
        reasons = {reason: name for name, reason in reversed(findings.skipped.items())}
        lines = [f"{name}: {reason}" for reason, name in reversed(reasons.items())]
        raise InputError("\n  ".join([f"{samples.seen.origin}: nothing can be checked", *lines]))
    return findings


def _statistics(
    samples: Samples, skipped: dict[str, str], progress: Progress
) -> Iterator[tuple[str, Outcomes]]:
    """Each check that can run, with its sample's statistics. The others are put in `skipped`."""
    kinds: list[tuple[str, Callable[[], Sample], type[Outcomes]]] = [
        ("survival", samples.survival, Outcomes),
        ("growth", samples.growth, Sizes),
        ("brood_mean", samples.brood, Broods),
        ("brood_dispersion", samples.breeders_broods, Broods),
        ("recruit_size", samples.recruits, Sizes),
    ]
    for done, (stem, sample, statistics) in enumerate(kinds):
        progress("Simulating the census", done / len(kinds))
        names = [name for name in CHECKS if name.startswith(stem)]
        try:
            found = statistics(sample())
        except UnservedError as reason:
            skipped |= dict.fromkeys(names, str(reason))
            continue
        for name in names:
            if isinstance(found, Sizes) and (lack := _lack(name, found)):
                skipped[name] = lack
            else:
                yield name, found


def _lack(name: str, found: Sizes) -> str | None:
    """Why a sample of sizes cannot serve one of its checks."""
    if name in ("growth_skew", "growth_tails"):
        if found.is_fixed:
            return "the scenario's growth is fixed, so has no shape"
        if len(found.unit) < _FEWEST_FOR_SHAPE:
            return f"it has {len(found.unit)} rows, and needs {_FEWEST_FOR_SHAPE}"
    if name == "growth_memory":
        if (np.bincount(found.sample.animal) > 1).sum() < FEWEST_REPEATED:
            return f"it needs {FEWEST_REPEATED} individuals with two years of growth, told by --id"
        if found.is_fixed:
            return "the scenario's growth is fixed, so has no chance part that could last"
    return None


def _measured(
    found: Outcomes, label: str, measure: Callable[[Any, Rows], Array], rows: Rows, sex: str = ""
) -> Measured:
    values, sizes = measure(found, rows), found.sample.size[rows]
    label = "share breeding" if found.sample.is_breeding else label
    low, middle, high = np.quantile(values[1:], [0.025, 0.5, 0.975]).tolist()
    span = np.quantile(sizes, [0.5, 0, 1]).tolist()
    distance = float(standard_scores(np.c_[values])[0, 0])
    observed = float(values[0])
    return Measured(
        label, sex, span[0], span[1], span[2], len(sizes), observed, middle, low, high, distance
    )


def _along_size(name: str, found: Outcomes) -> list[Measured]:
    sample, (label, measure) = found.sample, next(iter(CHECKS[name].measures.items()))
    if name == "recruit_size":
        return _size_shares(found)
    usable = np.bincount(sample.animal)[sample.animal] > (name == "growth_memory")
    bins, sexes = [], np.unique(sample.sex[usable])
    for sex in sexes:
        rows = np.flatnonzero(usable & (sample.sex == sex))
        for part in _bins(found.trends.place[rows]):
            bins.append(_measured(found, label, measure, rows[part], SEXES[sex] * (len(sexes) > 1)))
    return bins


def _bins(places: Array) -> list[Array]:
    """Rows by size, in bins of even width on the scale of the trends. A thin bin joins the next."""
    order = np.argsort(places, kind="stable")
    edges = np.linspace(places.min(), places.max(), _MOST_BINS + 1)[1:-1]
    cuts = [0]
    for cut in np.searchsorted(places[order], edges):
        cuts += [cut] * bool(min(cut - cuts[-1], len(places) - cut) >= _ROWS_IN_A_BIN)
    return np.split(order, cuts[1:])


def _size_shares(found: Outcomes) -> list[Measured]:
    """The share of recruits in each of some even size bins."""
    outcomes = found.sample.outcomes
    ends = [*np.quantile(outcomes[1:], [0.005, 0.995]), outcomes[0].min(), outcomes[0].max()]
    count = int(np.clip(np.sqrt(outcomes.shape[1]), 4, 2 * _MOST_BINS))
    edges = np.linspace(min(ends), max(ends), count + 1)
    counts = np.array([np.histogram(each, edges)[0] for each in outcomes])

    def share(place: int, _: Outcomes, rows: Rows) -> Array:
        return counts[:, place] / outcomes.shape[1]

    bins = []
    for place, (low, high) in enumerate(pairwise(edges.tolist())):
        own = _measured(found, "share of recruits", partial(share, place), slice(None))
        rows = int(counts[0, place])
        bins.append(replace(own, size=(low + high) / 2, smallest=low, largest=high, rows=rows))
    return bins
