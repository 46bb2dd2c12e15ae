"""The result of `optimise`."""

from functools import cached_property
from itertools import combinations
from typing import TYPE_CHECKING, Any

import numpy as np

from comparisons.charts import GREEN, SKY, VERMILION, Chart, Field, Panel, Series
from comparisons.runs.chances import event_in
from comparisons.runs.options import Options
from comparisons.runs.outputs import LOWEST_RATIO, in_long_run, in_second_half
from ipm_reference.solve.refining import TOO_COARSE
from ipm_reference.solve.solution import Solution
from scenario_spec.file.loading import Scenario
from twinpop.labels import key_name, measure_name
from twinpop.lazy import pd
from twinpop.reports.content import Section, Table
from twinpop.results.base import Result
from twinpop.results.compare import ComparisonResult
from twinpop.results.notes import methods
from twinpop.results.notes.replacements import (
    left_out_of_long_run,
    replaced_by_varying,
    varying_environment,
)
from twinpop.results.notes.varying_years import Years
from twinpop.wording import counted, harvest_rule, listed, within

if TYPE_CHECKING:
    from comparisons.sweeps.optimum import Best, Goal, Surface


class OptimiseResult(Result):
    """The best rule in the IPM's long run.

    Attributes:
        output: What was optimised.
        best: The best value of each key.
        value: The output there.
        outputs: Every long-run measure there.
        region: For each key, its range among the rules within 5% of the best output.
        risks: If a risk was required: the risks at the best rule, from fresh replicates.
        risk_intervals: The 95% interval of each of those.
        check: The individuals' comparison at the best rule, if it was asked for.
    """

    command = "optimise"
    _TABLES = ("best", "searched", "check")
    _FIGURES = ("optimum",)

    def __init__(
        self,
        scenario: Scenario,
        options: Options,
        surface: "Surface",
        best: "Best",
        region: dict[str, tuple[float, float]],
        solution: Solution,
        check: ComparisonResult | None,
        goal: "Goal",
        risks: dict[str, float],
        varying: Years,
        arguments: dict[str, Any],
    ) -> None:
        from comparisons.sweeps.optimum import nearly

        super().__init__(scenario, options, **arguments)
        self._surface, self._solution, self._varying = surface, solution, varying
        self._goal, self._sign = goal, goal.sign
        self.risks = {name: risks[name] for name in risks if f"{name}_low" in risks}
        self.risk_intervals = {
            name: (risks[f"{name}_low"], risks[f"{name}_high"]) for name in self.risks
        }
        self._replaced = replaced_by_varying(scenario, surface.bounds, "--over")
        #: The output 5% from the best.
        self._edge = self._sign * nearly(best.value)
        self.output = goal.name
        self.best, self.region, self.check = best.point, region, check
        self.outputs = in_long_run(solution)
        self.value = self.outputs[self.output]

    @cached_property
    def searched(self) -> "pd.DataFrame":
        """Every valid rule that was tried, best first, and whether it is allowed."""
        seen = {place: measures for place, measures in self._surface.seen.items() if measures}
        points = pd.DataFrame([self._surface.point(np.array(place)) for place in seen])
        measures = pd.DataFrame(seen.values())
        points.columns = [f"set_{key}" if key in measures else key for key in points]
        good = self._sign * measures[self.output] >= self._sign * self._edge
        allowed = np.array([self._goal.allows(each) for each in seen.values()])
        table = pd.concat([points, measures], axis=1).assign(
            allowed=allowed, nearly_best=good & allowed
        )
        return table.sort_values(
            ["allowed", self.output], ascending=[False, self._sign < 0], ignore_index=True
        )

    @cached_property
    def _checked(self) -> list[dict[str, Any]]:
        """Each measure over the second half of the check, by both engines."""
        if self.check is None:
            return []
        model, compared = self._solution.model, self.check._comparison
        ipm, _ = in_second_half(model, compared.paths.records, self._solution.projection.baselines)
        run = compared.run
        abm, se = in_second_half(model, run.outcome.records, run.simulation.setup.baselines)
        return [
            {
                "output": name,
                "long_run": self.outputs[name],
                "ipm": ipm[name],
                "individuals": abm[name],
                "se": se[name],
            }
            for name in dict.fromkeys([self.output, *model.outputs, *ipm])
            if name in ipm and (name == self.output or not np.isnan([ipm[name], abm[name]]).all())
        ]

    def _own_tables(self) -> "dict[str, pd.DataFrame]":
        rows = [(key, value, *self.region[key]) for key, value in self.best.items()]
        best = pd.DataFrame(rows, columns=["key", "best", "nearly_best_from", "nearly_best_to"])
        return {"best": best, "searched": self.searched, "check": pd.DataFrame(self._checked)}

    @property
    def headline(self) -> str:
        model, output = self._model, measure_name(self._model, self.output)
        at = listed([key_name(model, key).at(f"{value:.4g}") for key, value in self.best.items()])
        ranges = [
            f"{key_name(model, key)} from {low:.4g} to {high:.4g}"
            for key, (low, high) in self.region.items()
        ]
        setting = "mean environment's " * bool(varying_environment(self._solution.model))
        extreme = "largest" if self._sign > 0 else "smallest"
        lead = self._varying.lead
        return f"Under the best rule, {lead[:1].lower()}{lead[1:]} " * bool(lead) + (
            f"In the IPM's {setting}long run the {output} is {extreme}, "
            f"{output.of(f'{self.value:.5g}')}, at {at}. Rules within 5% of that have "
            f"{listed(ranges)}."
        )

    def _required(self, name: str) -> str:
        event = event_in(name)
        return f"chance of `{event}`" if event else measure_name(self._model, name).words

    def _requirements(self) -> str:
        return listed(
            [
                f"a {self._required(each.name)} of at {'most' if each.sign > 0 else 'least'} "
                f"{each.limit:g}"
                for each in self._goal.requirements
            ]
        )

    def _sections(self) -> list[Section]:
        lines = [f"Under the best rule: {harvest_rule(self._solution.model)}"]
        if self._goal.requirements:
            lines.append(f"Only rules with {self._requirements()} are allowed.")
        if self.risks:
            risks = [
                f"a {self._required(name)} of {self.risks[name]:.3g} (95% interval {low:.3g} to "
                f"{high:.3g})"
                for name, (low, high) in self.risk_intervals.items()
            ]
            lines.append(
                f"Fresh replicates of that rule, over {self._options.years} years, give "
                f"{listed(risks)}."
            )
        rows = [
            [key_name(self._model, key).heading, value, *self.region[key]]
            for key, value in self.best.items()
        ]
        table = Table("", ["Setting", "Best", "Nearly as good from", "Up to"], rows)
        return [Section("The best rule", lines, ["optimum"], [table]), *self._check_sections()]

    def _check_sections(self) -> list[Section]:
        if self.check is None:
            return []
        rows = [
            [
                measure_name(self._model, row["output"]).heading,
                row["long_run"],
                row["ipm"],
                within(
                    *(row["individuals"] + z * np.nan_to_num(row["se"]) for z in (0, -1.96, 1.96))
                ),
            ]
            for row in self._checked
        ]
        years = self.check.individuals.years
        late = f"years {years // 2} to {years}"
        headings = [
            "Result",
            "IPM, long run",
            f"IPM, {late}",
            f"Individuals, {late} (95% interval)",
        ]
        table = Table("", headings, rows, "that model gives no such value")
        return [Section("The best rule, tried on individuals", [self.check.headline], (), [table])]

    def _method(self) -> str:
        bounds = [
            f"{key_name(self._model, key).with_key} from {low:g} to {high:g}"
            for key, (low, high) in self._surface.bounds.items()
        ]
        subject = f", subject to {self._requirements()}" * bool(self._goal.requirements)
        text = (
            f"{methods.of_ipm(self._solution)} We sought the "
            f"{'largest' if self._sign > 0 else 'smallest'} long-run "
            f"{measure_name(self._model, self.output)} over {listed(bounds)}{subject}, on a grid "
            "and then by climbing from its best points."
        )
        if self.check:
            run = self.check._comparison.run
            text += (
                " We checked the best rule as follows. "
                f"{methods.of_individuals(run, self._options.seed)}"
            )
        return text

    @property
    def notes(self) -> list[str]:
        notes = [
            *self._replaced,
            *left_out_of_long_run([self._solution.model], self._options.years),
            *self._varying.notes,
            *(self.check.notes if self.check else []),
        ]
        if self._solution.too_coarse:
            notes.append(f"At the best rule {TOO_COARSE}.")
        if not self._solution.long_run.converged and not self.check:
            notes.append("At the best rule the long run did not settle.")
        bounds, requirements = self._surface.bounds, self._goal.requirements
        if at_bound := [
            key_name(self._model, k).words for k, x in self.best.items() if x in bounds[k]
        ]:
            notes.append(f"The best {listed(at_bound)} is at an end of the range searched.")
        on_risks = [each for each in requirements if each.name in self.risks]
        if broken := [str(each) for each in on_risks if not each.met(self.risks)]:
            notes.append(
                f"The fresh replicates do not meet {listed(broken)}: the rule is on its "
                "edge, so leave a margin or raise --replicates."
            )
        if refusals := self._surface.refusals:
            notes.append(
                f"{counted(len(refusals), 'rule')} could not be run, such as: {refusals[0]}"
            )
        for name in dict.fromkeys([self.output, *(each.name for each in requirements)]):
            ran = filter(None, self._surface.seen.values())
            if undefined := sum(bool(np.isnan(measures[name])) for measures in ran):
                notes.append(
                    f"The {self._required(name)} is undefined at {counted(undefined, 'rule')} "
                    "tried, which could therefore not be chosen."
                )
        is_ratio = self.output in ("lambda", "gamete_ratio", LOWEST_RATIO, "male_share_of_catch")
        if not (self._solution.long_run.at_equilibrium or is_ratio):
            notes.append(
                f"At the best rule the population has no equilibrium "
                f"(lambda = {self.outputs['lambda']:.4g}), "
                "so totals and catches are not sustained levels."
            )
        return list(dict.fromkeys(notes))

    def _numbers(self) -> dict[str, Any]:
        check = self.check and {
            "verdict": self.check.verdict,
            "step_check": self.check.step_check,
            "years": self.check.individuals.years,
            "replicates": self.check.individuals.replicates,
            "outputs": self._checked,
        }
        numbers = {
            name: getattr(self, name) for name in ("output", "best", "value", "outputs", "region")
        }
        risks = {"risks": self.risks, "risk_intervals": self.risk_intervals}
        return {**numbers, **self._varying.numbers, **risks, "individuals": check}

    @cached_property
    def _own_charts(self) -> dict[str, Chart]:
        keys, surface = list(self.best), self._surface
        grid, output = surface.grid(), measure_name(self._model, self.output).heading
        labels = [key_name(self._model, key).heading for key in keys]
        along = [list(np.linspace(*surface.bounds[key], len(np.unique(grid)))) for key in keys]
        seen, shape = [surface.seen[tuple(place)] for place in grid], [len(axis) for axis in along]
        everywhere = np.reshape([(each or {}).get(self.output, np.nan) for each in seen], shape)
        allowed = np.reshape([self._goal.allows(each) for each in seen], shape)
        heights = np.where(allowed, everywhere, np.nan)
        if len(keys) == 1:
            at, series = [self.best[keys[0]]], []
            if self._goal.requirements:
                series.append(Series("Not allowed", along[0], everywhere, "dashed", SKY))
            series += [
                Series("IPM, long run", along[0], heights),
                Series("Within 5%", self.region[keys[0]], [self._edge] * 2, "dashed", VERMILION),
                Series("Best", at, [self.value], "published", None),
            ]
            if self._checked and (row := self._checked[0])["output"] == self.output:
                mean, se = [row["individuals"]], [row["se"]]
                series.append(Series("Individuals", at, mean, "individuals", GREEN, se))
            panel = Panel("", labels[0], output, series)
            return {"optimum": Chart("The long run over the range searched.", [panel])}
        panels = []
        for x, y in combinations(range(len(keys)), 2):
            others = tuple(axis for axis in range(len(keys)) if axis not in (x, y))
            z = self._sign * np.fmax.reduce(self._sign * heights, axis=others)
            field = Field(output, along[x], along[y], z.T, "contour", self._edge)
            best = [self.best[keys[x]]], [self.best[keys[y]]]
            mark = Series("Best", *best, "published", VERMILION)
            panels.append(Panel("", labels[x], labels[y], [mark], field))
        others_best = ", at the best of the other settings" * (len(keys) > 2)
        caption = f"The long run over the range searched{others_best}."
        if np.nanmin(self._sign * heights, initial=np.inf) < self._sign * self._edge:
            caption += " The dashed line is 5% from the best."
        return {"optimum": Chart(caption, panels)}
