"""What the mesh and the size range do to the answer, and what to change."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from ipm_reference.analysis import extrapolation
from ipm_reference.mesh.jumps import with_moving_jumps
from ipm_reference.operators.arrival_sizes import sizes_by_parent
from ipm_reference.operators.growth import growth_kernels
from ipm_reference.projection import Step
from ipm_reference.rates import checked
from ipm_reference.solve.long_run import LongRun
from ipm_reference.solve.refining import Reference, may_need_log_spacing, refine, solve
from ipm_reference.solve.solution import Start
from scenario_spec.errors import InputError
from scenario_spec.file.sizes import MAX_BINS
from scenario_spec.model.population import Model
from scenario_spec.model.processes import Birth
from scenario_spec.model.rates import CLASS, FEMALE, Rate
from scenario_spec.model.sizes import SizeDistribution
from scenario_spec.records import Array

#: A change in λ, or a relative change in an equilibrium, that is worth a word.
NOTABLE = 1e-4
_NOTABLE_EVICTION = 1e-3
#: A share of the individuals, or of their young, that is worth a word if it is beyond the data.
_NOTABLE_BEYOND = 0.01
#: A kernel is narrow if it is so for this share of those who draw from it.
_NARROW_SHARE = 0.01
#: A share of the population in one cell that a narrower range may leave out.
_NOBODY = 1e-12
#: Limits inside cells that are named one by one.
_MOST_LIMITS = 6
_MOST_BINS, _TRIAL_BINS = 2400, 128


@dataclass(frozen=True)
class Finding:
    """A fault, and its remedy.

    Attributes:
        kind: "mesh", "narrow_kernel", "limit_inside_cell", "moving_jump", "eviction" or
            "beyond_data".
    """

    kind: str
    key: str
    message: str


def _answer(run: LongRun) -> float:
    return float(run.totals[0]) if run.at_equilibrium else run.growth_rate


class Diagnostics:
    """Checks of a scenario's own mesh and range, in its long run.

    A wider range is tried if more than `least_eviction` of drawn sizes fall outside this one.
    """

    def __init__(self, reference: Reference, least_eviction: float = 1e-8) -> None:
        self.least_eviction = least_eviction
        self.reference, self.solution = reference, reference.own
        self.model, self.grid, self.run = (
            self.solution.model,
            self.solution.grid,
            self.solution.long_run,
        )
        self.start = replace(self.solution.start, _found={})
        self.quantity = "the equilibrium total" if self.run.at_equilibrium else "lambda"

    @cached_property
    def findings(self) -> list[Finding]:
        if self.model.size is None or not self.run.growth_rate > 0:
            return []
        found = [*self._moving_jumps(), *self._beyond_data(), *self._eviction()]
        left_to_twinpop = self.model.mesh_bins is None and self.grid.rule == "cell"
        if self.grid.is_mesh and not (left_to_twinpop and self.reference.refined.met_tolerance):
            found = [
                *self._unconverged(),
                *self._coarse(),
                *self._narrow_kernels(),
                *self._limits(),
                *found,
            ]
        return found

    @cached_property
    def by_bins(self) -> list[tuple[int, LongRun]]:
        """The long run on the scenario's rule, from a quarter of its bins to four times."""
        if not self.grid.is_mesh:
            return []
        own, runs = self.grid.bins, []
        most = max(own, _MOST_BINS / len(self.grid.ages) ** 0.5)
        factors = (
            (1 / 8, 1 / 4, 1 / 2, 1) if self.model.mesh_bins is None else (1 / 4, 1 / 2, 1, 2, 4)
        )
        for bins in (round(own * factor) for factor in factors):
            if bins == own:
                runs.append((bins, self.run))
            elif 4 <= bins <= most and (
                run := _long_run(replace(self.model, mesh_bins=bins), self.start)
            ):
                runs.append((bins, run))
        return runs

    @cached_property
    def lost_by_size(self) -> dict[str, Array]:
        """By [sex, cell], the chance of a size outside the range: in growth, and for its young."""
        rates, grid = self.run.projection.rates, self.grid
        growing, young = np.zeros(grid.shape), np.full((grid.sexes, len(grid.centres)), np.nan)
        young[FEMALE] = 0
        for step in self.run.steps:
            for members, kernel in growth_kernels(rates, step.now):
                growing[members] = np.maximum(growing[members], kernel.evicted)
            for brood in filter(lambda each: each.size and not each.is_supplied, step.born.broods):
                for sex, label in np.ndindex(brood.young.shape[:2]):
                    sizes = sizes_by_parent(rates, brood, sex, label, "mother_size", step.now)
                    young[FEMALE] = np.maximum(young[FEMALE], sizes.evicted)
        weights = self.run.state.numbers + 1e-200
        return {"growth": np.average(growing, axis=(1, 2), weights=weights), "offspring": young}

    def _unconverged(self) -> Iterator[Finding]:
        """Advice that has been tried, where the finest mesh allowed is still too coarse."""
        refined = self.reference.refined
        if refined.met_tolerance or not refined.solution.long_run.converged:
            return
        opening = f"Even {len(refined.solution.grid.centres):,} cells are too few for this model."
        for key, change, model in self._remedies():
            with suppress(InputError):
                if (trial := refine(model, self.start)).met_tolerance:
                    answer = f"{self.quantity} = {_answer(trial.solution.long_run):.6g}"
                    yield Finding("mesh", key, f"{opening} {change}: that converges, at {answer}.")
                    return
        yield Finding(
            "mesh",
            "mesh",
            f"{opening} Neither log spacing nor a narrower size range cures that. `twinpop "
            "simulate` uses no mesh, beyond the founders' sizes.",
        )

    def _remedies(self) -> Iterator[tuple[str, str, Model]]:
        size, fine = self.model.size, self.reference.refined.solution
        assert size

        def changed(**changes: Any) -> Model:
            assert self.model.unharvested
            changes |= {"mesh_rule": "cell", "mesh_bins": None}
            return replace(
                self.model, unharvested=replace(self.model.unharvested, **changes), **changes
            )

        in_place = " in place of the other keys of [mesh]" * (
            self.model.mesh_bins is not None or self.grid.rule != "cell"
        )
        numbers = sum(
            run.state.numbers.sum(axis=(0, 1, 2)) / run.state.total
            for run in (fine.unharvested, fine.long_run)
        )
        largest = fine.grid.edges[1:][numbers > _NOBODY].max(initial=size.min)
        if (top := float(f"{size.min + 1.5 * (largest - size.min):.2g}")) < (
            size.min + size.max
        ) / 2:
            narrower = changed(size=replace(size, max=top))
            if top > largest:
                yield "size.max", f"Set size.max = {top:g}, which hardly any reach", narrower
        tried = may_need_log_spacing(self.reference.refined)
        if fine.model.mesh_spacing == "even" and not tried:
            advice = f'Set mesh.spacing = "log"{in_place}, so that small sizes get small cells'
            yield "mesh.spacing", advice, changed(mesh_spacing="log")

    def _moving_jumps(self) -> Iterator[Finding]:
        for key in dict.fromkeys(rate.key for rate in with_moving_jumps(self.model)):
            treated = (
                "takes the mean of the rate over"
                if self.grid.rule == "cell"
                else "misplaces it within"
            )
            yield Finding(
                "moving_jump",
                key,
                f"{key} jumps at a size that moves with the year, the environment, a total or a "
                f"parent. Where no cell ends at that size, the IPM {treated} the cell that holds "
                "it, so its paths are less exact than the mesh error suggests.",
            )

    def _coarse(self) -> Iterator[Finding]:
        own, converged = _answer(self.run), _answer(self.reference.refined.solution.long_run)
        if self._differ(own, converged):
            yield Finding(
                "mesh",
                "mesh.bins",
                f"This mesh gives {self.quantity} = {own:.6g}, and a converged one "
                f"{converged:.6g}. Raise mesh.bins, or delete [mesh] so that twinpop chooses.",
            )

    def _differ(self, first: float, second: float) -> bool:
        return abs(first - second) > NOTABLE * (first if self.run.at_equilibrium else 1)

    def _narrow_kernels(self) -> Iterator[Finding]:
        rates, grid, size = self.run.projection.rates, self.grid, self.model.size
        assert size
        if self.model.mesh_spacing != "even":  # cells of no one width, judged by refining alone
            return
        width = (size.max - size.min) / (grid.bins - (grid.rule == "points"))
        drawn: dict[str, list[tuple[Array, Array]]] = {}
        for step in self.run.steps:
            for part, share in _parts(self.model.growth):
                sd, numbers = rates.everywhere(part.spread, step.now), self.run.state.numbers
                numbers = numbers * (rates.everywhere(share, step.now) if share else 1)
                drawn.setdefault("growth", []).append((sd, numbers))
            values = {**step.now, "mother_size": grid.centres, "father_size": grid.centres}
            values[CLASS] = np.arange(grid.classes)[:, None]
            for key, arriving, young in self._arrivals(step):
                for (part, _), sex in product(_parts(arriving), range(grid.sexes)):
                    sd = checked(part.spread, sex, values)
                    drawn.setdefault(key, []).append((sd, young[sex]))
        for key, pairs in drawn.items():
            sds, weights = np.hstack(
                [np.reshape(np.broadcast_arrays(*pair), (2, -1)) for pair in pairs]
            )
            narrow = (sds > 0) & (sds < width)
            if weights[narrow].sum() > _NARROW_SHARE * weights.sum():
                sd = np.average(sds[narrow], weights=weights[narrow])
                bins = np.ceil((size.max - size.min) / sd)
                helps = bins <= MAX_BINS and self.reference.refined.met_tolerance
                remedies = [f"raise mesh.bins to {bins:,.0f} or more"] * bool(helps)
                remedies += ['set mesh.rule = "cell", which loses no mass'] * (grid.rule != "cell")
                advice = f" {', or '.join(remedies).capitalize()}." if remedies else ""
                yield Finding(
                    "narrow_kernel",
                    key,
                    f"The {key.removesuffix('.size')} kernel is narrower than a cell: its sd is "
                    f"{sd:.3g}, and a cell {width:.3g} wide.{advice}",
                )

    def _arrivals(self, step: Step) -> Iterator[tuple[str, SizeDistribution | None, Array]]:
        """Each key that gives a size on arrival, with weights [sex, class, parent's cell or 1]."""
        for brood in step.born.broods:
            key = (
                f"births.{brood.pathway.name}" if isinstance(brood.pathway, Birth) else "offspring"
            )
            yield f"{key}.size", brood.size, brood.young
        emerging = zip(self.model.stages, self.model.size_distributions[2:], strict=False)
        for stage, size in emerging:
            yield f"stages.{stage}.size", size, np.ones(self.grid.sexes)

    def _limits(self) -> Iterator[Finding]:
        edges = self.grid.edges
        inside = [x for x in sorted(self.grid.limits) if edges[0] < x < edges[-1]]
        inside = [x for x in inside if np.abs(edges - x).min() > 1e-6 * np.ptp(edges)]
        for limit in inside[:_MOST_LIMITS]:
            others = len(inside) - _MOST_LIMITS if limit == inside[:_MOST_LIMITS][-1] else 0
            more = f"So are {others} larger limits. " * (others > 0)
            cell = np.searchsorted(edges, limit) - 1
            yield Finding(
                "limit_inside_cell",
                "mesh.rule",
                f"The limit at size {limit:g} is inside the cell from {edges[cell]:.5g} to "
                f"{edges[cell + 1]:.5g}, all of which falls on one side of it. {more}"
                'Set mesh.rule = "cell", which puts an edge there.',
            )

    def _beyond_data(self) -> Iterator[Finding]:
        size = self.model.size
        if not (size and size.observed and self.model.size_axis in ("mesh", "classes")):
            return
        largest = float(f"{size.observed[1]:.3g}")
        individuals, young = extrapolation.shares_beyond(self.run, size.observed[1])
        if max(individuals, young) < _NOTABLE_BEYOND:
            return
        trial = replace(self.model, mesh_rule="cell", mesh_bins=size.classes or _TRIAL_BINS)
        own, before, effects = _answer(self.run), _long_run(trial, self.start), []
        for rate in extrapolation.KEYS:
            held = extrapolation.held_level(trial, rate, largest)
            after = _long_run(held, self.start) if held != trial else None
            if before and after and before.at_equilibrium == after.at_equilibrium:
                change = _answer(after) - _answer(before)
                if self._differ(own, own + change / 10):
                    effects.append(
                        f"With the {rate} held level beyond that size (`twinpop fit --cap "
                        f"{rate}={largest:g}`), {self.quantity} goes from {own:.4g} to "
                        f"{own + change:.4g}."
                    )
        yield Finding(
            "beyond_data",
            "size.observed",
            f"Beyond the data: {100 * young:.2g}% of the brood comes from individuals larger than "
            f"any that was measured ({largest:g}), and they are {100 * individuals:.2g}% of the "
            "population. Their rates are extrapolated. "
            + (" ".join(effects) or f"Holding those level hardly moves {self.quantity}."),
        )

    def _eviction(self) -> Iterator[Finding]:
        size, evicted = self.model.size, self.run.evicted
        assert size
        if evicted < self.least_eviction:
            return
        opening = (
            f"Eviction: {100 * evicted:.2g}% of drawn sizes fall outside the size range, where the "
            f"rule is `{size.outside}`."
        )
        effects = [(end, *effect) for end in ("min", "max") if (effect := self._widened(end))]
        notable = [effect for effect in effects if self._differ(*effect[2:])]
        remedy = "Widen the range, unless it is a real limit."
        if size.observed and size.min <= size.observed[0] and size.observed[1] <= size.max:
            remedy = "The range holds all the data, so a wider one only extrapolates further."
        for end, moved, before, after in notable:
            own = _answer(self.run)
            yield Finding(
                "eviction",
                f"size.{end}",
                f"{opening} With size.{end} = {moved:.4g}, {self.quantity} goes from {own:.6g} to "
                f"about {own + after - before:.5g}. {remedy}",
            )
        if not notable and evicted > _NOTABLE_EVICTION:
            yield Finding("eviction", "size", f"{opening} {remedy}")

    def _widened(self, end: str) -> tuple[float, float, float] | None:
        """An end moved outwards by whole cells, and the answer before and after, on like meshes."""
        size = self.model.size
        assert size and self.model.unharvested
        bins = size.classes or _TRIAL_BINS
        width = (size.max - size.min) / bins
        trial = replace(self.model, mesh_rule="cell", mesh_bins=bins)
        for more in (bins // 2, bins // 5, bins // 20):  # far out, a formula may leave its bounds
            if end == "min" and size.min >= 0:
                more = min(more, int(size.min / width))
            moved = size.max + more * width if end == "max" else size.min - more * width
            wider = replace(size, max=moved) if end == "max" else replace(size, min=moved)
            unharvested = replace(self.model.unharvested, size=wider)
            changed = replace(trial, size=wider, mesh_bins=bins + more, unharvested=unharvested)
            if more and (after := _long_run(changed, self.start)):
                before = _long_run(trial, self.start)
                if before and before.at_equilibrium == after.at_equilibrium:
                    return moved, _answer(before), _answer(after)
        return None


def _parts(size: SizeDistribution | None) -> list[tuple[SizeDistribution, Rate | None]]:
    """A mixture's parts with their weights; or the one distribution, if there is one."""
    if size is None or not size.parts:
        return [(size, None)] if size else []
    return [(p, size.parameters[at]) for p, (at, _) in zip(size.parts, size.places, strict=True)]


def _long_run(model: Model, start: Start) -> LongRun | None:
    try:
        return solve(model, start).long_run
    except InputError:
        return None
