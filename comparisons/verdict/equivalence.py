"""Does the IPM predict the mean of the individuals? An equivalence test on several quantities.

A quantity agrees if its whole confidence interval is within the tolerance of the IPM's value, and
differs if the whole interval is beyond it.
"""

from dataclasses import dataclass

import numpy as np

from comparisons.runs.intervals import bonferroni_t, standard_error
from comparisons.runs.ipm_trajectory import Paths
from scenario_spec import records
from scenario_spec.model.population import Model, class_total
from scenario_spec.model.rates import FEMALE, SEXES
from scenario_spec.records import Array, Records

PERCENTILES = (10, 25, 50, 75, 90, 99)
#: Tolerances, and whether each is a share of the IPM's value.
TOLERANCES = {
    "final_total": (0.03, True),
    "catch": (0.03, True),
    "growth": (0.002, False),
    "female_share": (0.005, False),
    "mean_size": (0.01, True),
    "share_below": (0.01, False),
    "share_in_stage": (0.01, False),
    "share_in_class": (0.01, False),
}
LEAST_EFFECTIVE_REPLICATES = 30
_MOST_SUGGESTED = 100
#: The least relative gap between two cohorts' sizes in which a cut may fall.
_LEAST_GAP = 1e-4


@dataclass(frozen=True)
class Quantity:
    """One comparison. `low` and `high` bound the individuals' value, for all quantities at once."""

    name: str
    ipm: float
    abm: float
    low: float
    high: float
    se: float
    tolerance: float
    verdict: str


@dataclass(frozen=True)
class Verdict:
    """The verdict and its grounds. If inconclusive, it has a rough `replicates_to_settle`."""

    verdict: str
    quantities: list[Quantity]
    effective_replicates: float
    replicates_to_settle: int | None


def size_cuts(paths: Paths) -> dict[int, float]:
    """The sizes at percentiles of the IPM's final census, clear of any size that many share."""
    grid, model = paths.solution.grid, paths.solution.model
    if model.size is None or not paths.numbers.sum() > 0:
        return {}
    if grid.rule == "cohorts":
        sizes = paths.sizes.mean(axis=0).ravel()
        order = np.sort(sizes)
        # Near an asymptote cohorts crowd closer than individuals' sizes are rounded.
        apart = np.diff(order) > _LEAST_GAP * np.abs(order[1:])
        edges = np.r_[order[0], (order[1:] + order[:-1])[apart] / 2, order[-1]]
        between = np.searchsorted(edges[1:-1], sizes)
        numbers = np.bincount(between, paths.numbers.sum(axis=0).ravel())
    else:
        numbers, edges = paths.numbers.sum(axis=(0, 1)), grid.edges
    shares = numbers / numbers.sum()
    running = np.r_[0, np.cumsum(shares)]
    # A fixed size is shared between two cells, and those held by the range heap up at its ends.
    fixed = any(part and part.is_fixed for part in (model.growth, model.offspring.size))
    heaped = (shares > 0.002) & (fixed and grid.is_mesh)
    cuts: dict[int, float] = {}
    for percentile in PERCENTILES:
        edge = int(np.searchsorted(running, percentile / 100))
        at_end = edge in (1, len(shares))
        if grid.is_mesh and not (at_end or fixed or edge - 1 in grid.exact):
            cuts[percentile] = float(np.interp(percentile / 100, running, edges))
            continue
        while edge < len(shares) and heaped[edge - 1 : edge + 1].any():
            edge += 1
        if running[edge] < 1 - 1e-9 and edges[edge] not in cuts.values():
            cuts[percentile] = float(edges[edge])
    return cuts


def _ipm_below(paths: Paths, cuts: Array) -> Array:
    """Abundance [path, cut] below each cut; a mesh cell's is spread evenly over it."""
    grid = paths.solution.grid
    if grid.is_mesh:
        part = np.clip((cuts[:, None] - grid.edges[:-1]) / np.diff(grid.edges), 0, 1)
        return paths.numbers.sum(axis=1) @ part.T
    return (paths.numbers[..., None] * (paths.sizes[..., None] < cuts)).sum(axis=(1, 2))


def _ratios(
    model: Model, run: Records, below: Array, percentiles: list[int]
) -> dict[str, tuple[Array, Array]]:
    """Each quantity's numerator and denominator, by replicate."""
    totals = run.counts[:, :: model.steps_per_year]
    final, one = run.census[:, -1], np.ones(len(totals))
    half = (totals.shape[1] - 1) // 2
    ratios = {
        "final_total": (totals[:, -1], one),
        "catch": (run.census[..., records.CATCH].sum(axis=(1, 2)), one),
        "growth": (totals[:, half + 1 :].sum(axis=1), totals[:, half:-1].sum(axis=1)),
    }
    if model.sexes == 2:
        ratios["female_share"] = (final[:, FEMALE, records.COUNT], totals[:, -1])
    sized = final[..., records.COUNT] - final[..., records.STAGED]
    for sex in range(model.sexes if model.size else 0):
        ratios[f"mean_size_{SEXES[sex]}"] = (final[:, sex, records.SIZE_SUM], sized[:, sex])
    for place, percentile in enumerate(percentiles):
        ratios[f"share_below_{percentile}"] = (below[:, place], sized.sum(axis=1))
    for place, total in enumerate(model.totals):
        if place and total.stages:
            ratios[f"share_in_stage_{total.name}"] = (run.totals[:, -1, place], totals[:, -1])
    names = [total.name for total in model.totals]
    for name in model.class_names:
        places = [names.index(class_total(name, sex, "census")) for sex in range(model.sexes)]
        ratios[f"share_in_class_{name}"] = (
            run.totals[:, -1, places].sum(axis=1),
            sized.sum(axis=1),
        )
    return ratios


def _ratio_of_sums(above: Array, below: Array) -> tuple[float, Array]:
    """A ratio of sums, and each replicate's influence on it, for the delta method's error."""
    with np.errstate(all="ignore"):
        ratio = above.sum() / below.sum()
        return float(ratio), (above - ratio * below) / below.mean()


def effective_replicates(finals: Array) -> float:
    """Kish's effective sample size, (ΣN)²/ΣN², over the replicates' final totals N."""
    return float(finals.sum() ** 2 / (finals**2).sum()) if finals.any() else 0.0


def _tolerance(name: str, ipm: float, paths: Paths) -> float:
    amount, relative = next(value for key, value in TOLERANCES.items() if name.startswith(key))
    size = paths.solution.model.size
    if name.startswith("mean_size") and size and size.min < 0:
        # On a scale with no true zero, a share of the mean means nothing when the mean is near 0.
        variance = np.average((paths.sizes - ipm) ** 2, weights=paths.numbers)
        return amount * max(abs(ipm), float(np.sqrt(variance)))
    return amount * abs(ipm) if relative else amount


def judge(
    paths: Paths, individuals: Records, below: Array, cuts: dict[int, float], misses: float = 0.05
) -> Verdict:
    """Compare the replicates, extinct ones included, with the IPM's path or paths.

    `misses` is the chance that any of the intervals misses its true value.
    """
    model, replicates = paths.solution.model, len(individuals.census)
    observed = _ratios(model, individuals, below, list(cuts))
    ipm_below = _ipm_below(paths, np.array([*cuts.values()]))
    expected = _ratios(model, paths.records, ipm_below, list(cuts))
    # Drop what is zero by construction.
    names = [name for name, (above, _) in expected.items() if above.any() or name == "final_total"]
    critical = bonferroni_t(replicates, len(names), misses)
    effective = effective_replicates(observed["final_total"][0])
    enough = effective >= LEAST_EFFECTIVE_REPLICATES
    quantities = []
    for name in names:
        abm, influence = _ratio_of_sums(*observed[name])
        ipm, of_years = _ratio_of_sums(*expected[name])
        se = standard_error(influence - of_years)  # paired, where each replicate has its own years
        half_width, gap, tolerance = critical * se, abs(abm - ipm), _tolerance(name, ipm, paths)
        verdict = "inconclusive"
        if enough and gap - half_width > tolerance:
            verdict = "differ"
        elif enough and gap + half_width < tolerance:
            verdict = "agree"
        low, high = abm - half_width, abm + half_width
        quantities.append(Quantity(name, ipm, abm, low, high, se, tolerance, verdict))
    verdicts = {quantity.verdict for quantity in quantities}
    if "differ" in verdicts or verdicts == {"agree"}:
        return Verdict("differ" if "differ" in verdicts else "agree", quantities, effective, None)
    needed = _to_settle(quantities, replicates, effective)
    return Verdict("inconclusive", quantities, effective, needed)


def _to_settle(quantities: list[Quantity], replicates: int, effective: float) -> int | None:
    """Replicates for a 90% chance of a verdict if the gaps stay, capped at 100 times as many."""
    if effective == 0:
        return None
    inside, outside = [1.0], list[float]()
    for q in quantities:
        margin = q.tolerance - abs(q.abm - q.ipm)
        if margin and np.isfinite(factor := ((q.high - q.abm + 1.28 * q.se) / margin) ** 2):
            (inside if margin > 0 else outside).append(factor)
    factor = min(outside) if outside else max(inside)  # one gap can differ; all must agree
    factor = max(factor, 1.2 * LEAST_EFFECTIVE_REPLICATES / effective, 1.2)
    return int(np.ceil(replicates * min(factor, _MOST_SUGGESTED)))
