"""Turning on each departure from the IPM's assumptions, and measuring what it does."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from comparisons.runs.by_class import has_separate_pools, lowest_ratio
from comparisons.runs.intervals import (
    Estimate,
    bonferroni_t,
    resampling,
    share_interval,
    standard_error,
)
from comparisons.runs.ipm_trajectory import paired_paths
from comparisons.runs.outputs import LOWEST_RATIO
from comparisons.runs.replicate_sums import (
    COLUMNS,
    grouped,
    replicate_sums,
    summarise,
    with_balance,
)
from comparisons.runs.study import Point, Study
from comparisons.thresholds.in_the_ipm import Crossing, Dial, find_crossing
from comparisons.verdict.equivalence import (
    LEAST_EFFECTIVE_REPLICATES,
    TOLERANCES,
    effective_replicates,
)
from scenario_spec.model.departures import BOUNDS, unmet_need
from scenario_spec.model.population import Model
from scenario_spec.records import Array

#: The default strengths. They are judgement, not estimates.
STRENGTHS = {
    "growth_repeatability": 0.3,
    "frailty_sd": 0.3,
    "growth_heritability": 0.2,
    "senescence_rate": 0.1,
    "maturation_cv": 0.1,
    "skipped_spawning": 0.1,
    "spawning_group_size": 20,
    "sweepstakes_cv": 2,
    "recruitment_sd": 0.7,
    "fertilisation_softness": 0.25,
    "assortative_mating": 0.3,
    "sex_change_rate": 0.1,
}
FACTORS = (0.5, 1, 2)
_OFF = {f"individuals.{name}": 0 for name in STRENGTHS}
#: λ is measured on a population large enough that its size does not matter, over its later years.
LARGE, LAMBDA_YEARS = 20_000, 40
SMALL = 1000
THRESHOLD_FOUNDERS = 20_000
_RISKS = ("extinct", "quasi_extinct")
_FEWEST = 20
#: The middle rate gets so many times the replicates of the others, which only give a slope.
_AT_THE_MIDDLE = 5
#: Half and double strengths get this share of the work.
_LESSER = 0.4
#: Individual-steps for λ, and for the small population.
_BUDGETS = (3e7, 1.5e7)
#: The rates that are run around the IPM's threshold, and how far from it one may be found, as
#: shares of their range.
_OFFSETS, _REACH = np.array([-0.08, 0, 0.08]), 0.25


def not_applicable(model: Model) -> dict[str, str]:
    """The departures that the audit leaves out, and why."""
    reasons = {name: f"needs {need}" for name in STRENGTHS if (need := unmet_need(model, name))}
    if not model.departures.sex_change_rate:
        reasons.setdefault("sex_change_rate", "is for sex changers; set it to include it")
    return reasons


@dataclass(frozen=True)
class Effect:
    """What a departure changes: each measure with it, less that without."""

    name: str
    factor: float
    strength: float
    changes: dict[str, Estimate]


def _simultaneous(departures: int, resampled: Array, least_reach: float) -> Estimate:
    """An estimate with a Bonferroni 95% interval, whose half-width is at least `least_reach`."""
    alone = Estimate.of(resampled)
    reach = max(bonferroni_t(_FEWEST, departures) * alone.se, least_reach)
    return replace(alone, low=alone.value - reach, high=alone.value + reach)


class Audit:
    """One scenario's audit. All runs use common random numbers, so differences are paired."""

    def __init__(self, study: Study, dial: Dial | None, crossing: Crossing | None) -> None:
        self.study, self.crossing, options = study, crossing, study.options
        self.model = study.model(_OFF)
        self.points: list[Point] = []
        if dial and crossing and crossing.value is not None:
            around = crossing.value + dial.span * _OFFSETS
            self.rates = np.unique(np.clip(around, dial.low, dial.high))
            self.points = [dial.at(rate) for rate in self.rates]
            within_reach = crossing.value + dial.span * np.linspace(-_REACH, _REACH, 201)
            self._searched = within_reach[(within_reach >= dial.low) & (within_reach <= dial.high)]
            self.centre = int(np.abs(self.rates - crossing.value).argmin())
        unharvested = study.founding(_OFF).unharvested
        self.regulated, self._equilibrium = unharvested.at_equilibrium, unharvested.state.total
        given = options.n0 or options.adults or options.origin is not None or self.regulated
        self.small: dict = {} if given else {"n0": SMALL}
        self.small_start = study.founding(_OFF, **self.small)
        self.baseline, replicates = self._measure(_OFF, 6, 1)
        self._lesser_baseline, _ = self._measure(_OFF, 4, _LESSER)
        #: The 95% interval of each measure with no departure.
        self.baseline_intervals: dict[str, tuple[float, float]] = {}
        for name, values in self.baseline.items():
            estimate = Estimate.of(values)
            ends: tuple = estimate.low, estimate.high
            if name in _RISKS:
                ends = share_interval(round(estimate.value * replicates), replicates)
            self.baseline_intervals[name] = (float(ends[0]), float(ends[1]))

    def _sized(self, founders: float) -> tuple[Point, dict]:
        """Settings and options for so many founders. A regulated population is scaled up whole."""
        scale = {"individuals.scale": founders / self._equilibrium} if self.regulated else {}
        return scale, {"n0": round(founders), "adults": None}

    def _sums(self, point: Point, budget: float, fewest: int, effort: int, **options: Any) -> Array:
        """Resampled sums [resample, column]: COLUMNS, log(milt/eggs), and the final squared."""
        study = self.study

        def by_group() -> Array:
            each = study.expected(study.founding({**point, **_OFF}, **options)).sum()
            count = study.options.replicates or int(np.clip(budget / each, fewest, 5000))
            solution = study.founding(point, **options)
            reduce = with_balance(solution.model, study.options.quasi_extinction)
            sums = study.reduce(solution, count * effort, reduce, study.options.seed)
            sums = np.column_stack([sums, sums[:, COLUMNS.index("final")] ** 2])
            # Replicate i is summed into row i mod `count` at any effort, so runs stay paired.
            return grouped(sums.reshape(effort, count, -1).sum(axis=0))

        groups = study.remember(("audited sums", point, budget, fewest, effort, options), by_group)
        return resampling(len(groups), study.options.seed) @ groups

    def _measure(self, point: Point, effort: int, share: float) -> tuple[dict[str, Array], int]:
        """Each measure's bootstrap values, and the number of replicates behind the risks.

        `effort` multiplies the replicates, and `share` the founders of the large populations.
        """
        years = self.study.options.years
        scale, size = self._sized(LARGE * share)
        large = self._sums(
            {**point, **scale}, _BUDGETS[0] * share, _FEWEST, effort, years=LAMBDA_YEARS, **size
        )
        measures = {"lambda": summarise(large[:, :-2], LAMBDA_YEARS)["growth"]}
        small = self._sums(point, _BUDGETS[1] * share, 100, effort, **self.small)
        summary = summarise(small[:, :-2], years)
        with np.errstate(all="ignore"):
            relative_variance = small[:, -1] / small[:, 0] / summary["final_total"] ** 2 - 1
            measures["cv"] = np.sqrt(np.maximum(relative_variance, 0))
        measures |= {name: summary[name] for name in _RISKS}
        if self.points:
            scale, size = self._sized(THRESHOLD_FOUNDERS * share)
            along = [{**point, **scale, **at} for at in self.points]
            efforts = [effort * _AT_THE_MIDDLE ** (k == self.centre) for k in range(len(along))]
            runs = zip(along, efforts, strict=True)
            curve = np.stack([self._sums(x, 0, _FEWEST, own, **size) for x, own in runs], axis=1)
            measures["threshold"] = self._where_balanced(curve[..., -2] / curve[..., 0])
            measures["lambda_at_threshold"] = summarise(curve[:, self.centre, :-2], years)["growth"]
        return measures, round(small[0, COLUMNS.index("replicates")])

    def _where_balanced(self, balance: Array) -> Array:
        """For each row of log(milt/eggs) at the rates that were run, where its parabola is 0."""
        x, degree = self._searched, len(self.rates) - 1
        fitted = np.vander(x, degree + 1) @ np.polyfit(self.rates, balance.T, degree)
        crosses = fitted[:-1] * fitted[1:] <= 0
        with np.errstate(all="ignore"):
            roots = x[:-1, None] + (x[1] - x[0]) * fitted[:-1] / (fitted[:-1] - fitted[1:])
        distance = np.where(crosses, np.abs(roots - self.rates[self.centre]), np.inf)
        nearest = np.take_along_axis(roots, distance.argmin(axis=0)[None], axis=0)[0]
        return np.where(crosses.any(axis=0), nearest, np.nan)

    def effects(self) -> Iterator[Effect]:
        own = self.study.model({})
        names = [name for name in STRENGTHS if name not in not_applicable(own)]
        for done, name in enumerate(names):
            for step, factor in enumerate(FACTORS):
                self.study.progress("Auditing", (done + step / len(FACTORS)) / len(names))
                strength = factor * (getattr(own.departures, name) or STRENGTHS[name])
                least = 2 if name == "spawning_group_size" else BOUNDS[name].low
                strength = float(np.clip(strength, least, BOUNDS[name].high))
                share = 1 if factor == 1 else _LESSER
                baseline = self.baseline if factor == 1 else self._lesser_baseline
                # Environmental variance averages out over replicates, but not over animals.
                effort = 4 if name == "recruitment_sd" else 1
                point = {**_OFF, f"individuals.{name}": strength}
                measured, replicates = self._measure(point, effort, share)
                # A risk that no replicate met has no spread, but is not known to be 0.
                unseen = float(share_interval(0, replicates)[1])
                changes = {
                    key: _simultaneous(len(names), values - baseline[key], unseen * (key in _RISKS))
                    for key, values in measured.items()
                }
                yield Effect(name, factor, strength, changes)

    def adequacy(self) -> Iterator[dict[str, float | bool]]:
        """The mean final total over the IPM's, at doubling sizes until two in a row agree."""
        in_a_row = 0
        for founders in (125 * 2**doublings for doublings in range(14)):
            self.study.progress("Finding the smallest adequate population")
            row = self.study.remember(("adequacy", founders), partial(self._adequacy_of, founders))
            if row is None:
                return
            yield row
            in_a_row = (in_a_row + 1) * bool(row["adequate"])
            if in_a_row == 2:
                return

    def _adequacy_of(self, founders: int) -> dict[str, float | bool] | None:
        """One row of `adequacy`; None if the IPM's population dies out."""
        study, years, seed = self.study, self.study.options.years, self.study.options.seed
        point, size = self._sized(founders)  # the scenario's own departures stay on
        solution = study.founding(point, **size)
        most = 200 if solution.model.random_environment else 20_000
        count = int(np.clip(2e8 / study.expected(solution).sum(), 40, most))
        finals = replicate_sums(study, point, count, **size)[:, COLUMNS.index("final")]
        paths = paired_paths(solution, years, seed, count, study.only_compiling)
        expected = paths.records.finals
        if not expected.any():
            return None
        gaps = (finals - expected) / expected.mean()
        gap, reach = float(gaps.mean()), 1.96 * standard_error(gaps)
        adequate = (
            abs(gap) + reach < TOLERANCES["final_total"][0]
            and effective_replicates(finals) >= LEAST_EFFECTIVE_REPLICATES
        )
        return {
            "n0": float(founders),
            "adults": founders * solution.adult_share,
            "ratio": 1 + gap,
            "low": 1 + gap - reach,
            "high": 1 + gap + reach,
            "cv": float(finals.std() / finals.mean()) if finals.any() else np.nan,
            "adequate": bool(adequate),
        }


def milt_factors(study: Study, dial: Dial | None) -> list[dict[str, float]]:
    """The IPM with half and twice the milt, as if one milt batch served ½ or 2 egg batches."""
    given = study.scenario._tables["mating"]["milt_batches"]
    formula = given["male"] if isinstance(given, dict) else given
    rows = []
    for factor in FACTORS:
        point = {"mating.milt_batches": f"{factor}*({formula})", **study.mesh_for_many()}
        run = study.solve(point).long_run
        value = find_crossing(study, dial, point, steps=2).value if dial else None
        row = {"milt_factor": factor, "lambda": run.growth_rate, "gamete_ratio": run.gamete_ratio}
        if has_separate_pools(model := run.projection.model):
            row[LOWEST_RATIO] = lowest_ratio(model, run.totals, run.gamete_ratio)
        rows.append(row | {"threshold": np.nan if value is None else value})
    return rows
