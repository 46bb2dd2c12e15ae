"""How far λ and the risk of extinction move when a misfit is mended."""

from dataclasses import dataclass, replace

import numpy as np

from comparisons.analysis.calibration import steady_value
from comparisons.runs.intervals import standard_error
from comparisons.runs.options import Options, Progress
from comparisons.runs.replicate_sums import COLUMNS, summarise, summing
from comparisons.runs.study import Study
from ipm_reference.mesh.grid import make_grid
from ipm_reference.solve.refining import solve
from ipm_reference.solve.solution import Solution
from ipm_reference.varying_years.long_run import FEWEST_YEARS, varying_growth
from scenario_spec.errors import InputError
from scenario_spec.file.loading import Scenario, load, unset_names
from scenario_spec.model.population import Model
from scenario_spec.records import Array
from twinpop.validation.checks import Finding
from twinpop.validation.mends import Mend, in_turn, throughout
from twinpop.wording import listed

ALL = "all"
#: The mesh from which founders are drawn.
_BINS = 200
#: Individual-steps for one model's risk, beyond which it takes fewer replicates, or none.
_MOST_WORK, _FEWEST_REPLICATES = 3e8, 100


@dataclass(frozen=True)
class Outlook:
    """What a model predicts. NaN stands for what it has not, or what was not worked out.

    Attributes:
        growth: λ; stochastic λ where years vary.
        abundance: At equilibrium, where density regulates it.
        sums: Of its individuals, [replicate, COLUMNS].
    """

    growth: float
    abundance: float
    sums: Array

    @property
    def falls(self) -> Array:
        """For each replicate, whether its adults fell below the threshold."""
        return self.sums[:, COLUMNS.index("quasi_extinct")]

    @property
    def risk(self) -> float:
        return float(self.falls.mean()) if len(self.sums) else np.nan


@dataclass(frozen=True)
class Effect:
    """The scenario's outlook before and after one mend.

    Attributes:
        lambda_se: The error of the change, where only individuals can show it.
        risk_se: The standard error of the change in risk.
    """

    lambda_before: float
    lambda_after: float
    lambda_se: float
    risk_before: float
    risk_after: float
    risk_se: float
    abundance_before: float
    abundance_after: float


class Effects:
    """The effect of each failure's mend, and of ALL together.

    Attributes:
        found: By check: an Effect, or the reason that it has none.
        obstacle: Why there are none at all, if the scenario itself cannot be solved.
        steady: The value given to an unset parameter, by its name.
        replicates: How many stand behind each risk.
    """

    def __init__(
        self, scenario: Scenario, failed: list[Finding], options: Options, progress: Progress
    ) -> None:
        self.options, self.replicates = options, options.replicates or 0
        self.obstacle = ""
        self.steady: dict[str, float] = {}
        self.notes: list[str] = []
        self.found: dict[str, Effect | str] = {x.name: str(x.mend) for x in failed}
        mends = {x.name: x.mend for x in failed if not isinstance(x.mend, str)}
        if "growth_skew" in mends and "growth_tails" in mends:
            mends["growth_tails"] = mends["growth_skew"]
        distinct = {mend: name for name, mend in reversed(mends.items())}
        # Lasting differences need normal growth, so cannot join a change of its shape.
        reshapes = bool({"growth_skew", "growth_tails"} & mends.keys())
        self.together = [x for x in mends if not (reshapes and x == "growth_memory")]
        if len(joined := list(dict.fromkeys(mends[x] for x in self.together))) > 1:
            mends[ALL] = in_turn(joined)
            distinct[mends[ALL]] = ALL
        if mends:
            progress("Solving the scenario")
            try:
                self._study = Study(self._with_values(scenario), options, progress)
                before = self._outlook(self._study.scenario._model)
            except InputError as problem:
                self.found, self.obstacle = {}, str(problem)
                return
            effects = {}
            for done, mend in enumerate(distinct):
                progress("Running each change", done / len(distinct))
                effects[mend] = self._effect(before, mend)
            self.found |= {name: effects[mend] for name, mend in mends.items()}

    def _with_values(self, scenario: Scenario) -> Scenario:
        unset = unset_names(scenario)
        if len(unset) > 1:
            raise InputError(f"the scenario needs values for {listed(unset)}; use --set")
        try:
            self.steady = {name: steady_value(scenario, name) for name in unset}
        except InputError:
            raise InputError(
                f"no value of {unset[0]} makes lambda 1; give one with --set"
            ) from None
        return load(scenario, {f"parameters.{name}": x for name, x in self.steady.items()})

    def _effect(self, before: Outlook, mend: Mend) -> Effect | str:
        model = self._study.scenario._model
        mended = throughout(mend, model)
        try:
            after = self._outlook(mended)
        except InputError as problem:
            return str(problem)
        count = min(len(before.sums), len(after.sums))
        before, after = (replace(x, sums=x.sums[:count]) for x in (before, after))
        growth, error = after.growth, 0.0
        if mended.departures != model.departures and np.isnan(before.abundance):
            factor, error = self._among_individuals(
                replace(mended, departures=model.departures), after
            )
            growth, error = growth * factor, growth * error
        risk_se = standard_error(after.falls - before.falls)
        risks = before.risk, after.risk, risk_se
        return Effect(before.growth, growth, error, *risks, before.abundance, after.abundance)

    def _among_individuals(self, plain: Model, after: Outlook) -> tuple[float, float]:
        """The factor by which a departure changes λ, which the IPM cannot see, and its error."""
        other = self._sums(plain)
        if not (count := min(len(other), len(after.sums))):
            return np.nan, np.nan
        pair = np.array([after.sums[:count], other[:count]])
        whole = pair.sum(axis=1, keepdims=True)
        growth = summarise(np.hstack([whole, whole - pair]), self.options.years)["growth"]
        factors = growth[0] / growth[1]  # of all the replicates, and then without each
        return float(factors[0]), float(np.sqrt((count - 1) * factors[1:].var()))

    def _outlook(self, model: Model) -> Outlook:
        solution = solve(model, self.options.start)
        run, growth = solution.long_run, varying_growth(solution, self.options.seed, FEWEST_YEARS)
        abundance = run.state.total * model.scale if run.at_equilibrium else np.nan
        return Outlook(growth.rate, abundance, self._sums(model))

    def _sums(self, model: Model) -> Array:
        """Those of each replicate; none, with a note, if individuals cannot be run."""
        try:
            solution = Solution(model, make_grid(model, "cell", _BINS), self.options.start)
            affordable = int(_MOST_WORK / self._study.expected(solution).sum())
            if affordable < min(self.replicates, _FEWEST_REPLICATES):
                raise InputError("the population grows too large; lower --years or --adults")
            self.replicates = min(self.replicates, affordable)
            reduce = summing(model, self.options.quasi_extinction)
            return self._study.reduce(solution, self.replicates, reduce, self.options.seed)
        except InputError as problem:
            note = f"A risk was not worked out: {problem}."
            self.notes += [note] * (note not in self.notes)
            return np.zeros((0, len(COLUMNS)))
