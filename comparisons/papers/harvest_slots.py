"""Ahrens et al. 2020: minimum lengths against harvest slots for pike."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd
from scipy import optimize

from abm.simulation import Simulation
from comparisons.charts import Field, Panel, Series
from comparisons.papers.claims import Reproduction, late, twins
from comparisons.runs.outputs import in_long_run, in_second_half
from comparisons.runs.replicates import Replicates
from comparisons.runs.study import Point, Study
from comparisons.sweeps.optimum import Surface, find_best, objective
from scenario_spec.records import Array

FORMS = {"beverton_holt": "Beverton-Holt", "ricker": "Ricker"}
OBJECTIVES = {
    "Y": "yield",
    "H": "numbers kept",
    "C": "catch",
    "T": "trophy catch",
    "U4": "log utility",
    "U3": "log utility without H",
}
_SMALLEST, _LARGEST = 0.25, 1.6
#: A slot counts as one only if it beats the best minimum length by this share.
_MARGIN = 1e-4
#: Percent changes in the best minimum length for yield: Beverton-Holt −20%, +20%, then Ricker.
_SENSITIVITIES = {
    "M": (28.0, -41.2, 15.3, -31.0),
    "theta": (17.5, -16.9, 7.8, -18.3),
    "k": (-14.0, 14.2, -16.3, 8.7),
    "cv": (-0.3, 1.1, 0.4, -1.2),
    "tau": (21.9, -26.8, 6.6, -31.0),
    "l_mat": (-4.9, 8.2, -14.1, 7.2),
    "b": (None, 6.0, None, 4.4),
    "l_can": (None, None, 1.3, -1.2),
    "psi": (6.9, -3.0, 5.9, -4.7),
    "c_min": (0.4, -0.2, 0.2, -0.1),
    "D": (1.3, -0.3, 0.6, -0.4),
}


@dataclass(frozen=True)
class Rule:
    """Lengths from `lo` to `hi` are kept."""

    kind: str
    lo: float
    hi: float
    measures: dict[str, float]

    def __str__(self) -> str:
        lengths = {"slot": f" {self.lo:.3f} to {self.hi:.3f}", "minimum": f" {self.lo:.3f}"}
        return self.kind + lengths.get(self.kind, "")


#: By form of recruitment and objective.
BestRules = dict[tuple[str, str], Rule]


class Policies:
    """The rules open to a manager, for one biology."""

    def __init__(self, study: Study, biology: Point) -> None:
        self.minimums = Surface(study, {"lo": (_SMALLEST, _LARGEST)}, {**biology, "hi": _LARGEST})
        self.slots = Surface(study, dict.fromkeys(("lo", "hi"), (_SMALLEST, _LARGEST)), biology)

    def best_minimum(self, name: str) -> Rule:
        surface = self.minimums
        best = find_best(surface, objective(surface, name), surface.grid(7), climbs=1)
        lo = best.point["lo"]
        return Rule("minimum", lo, _LARGEST, surface.measures(best.place) or {})

    def best(self, name: str, points: int = 17, precision: float = 1e-4) -> Rule:
        surface, minimum = self.slots, self.best_minimum(name)
        ordered = np.array([place for place in surface.grid(points) if place[0] <= place[1]])
        best = find_best(surface, objective(surface, name), ordered, climbs=1, precision=precision)
        released = surface.measures(np.zeros(2)) or {}

        def beats(value: float, other: float) -> bool:
            logarithm = name.startswith("U")
            return value - other > _MARGIN * (1 if logarithm else abs(other))

        if not beats(max(best.value, minimum.measures[name]), released[name]):
            return Rule("release all", _SMALLEST, _SMALLEST, released)
        if beats(best.value, minimum.measures[name]):
            lo, hi = best.point.values()
            return Rule("slot", lo, hi, surface.measures(best.place) or {})
        return minimum


def reproduce(study: Study) -> Reproduction:
    result = Reproduction()
    quiet = Study(study.scenario, study.options, study.only_compiling)
    policies = {form: Policies(quiet, {"recruitment": form}) for form in FORMS}
    study.progress("harvest_slots: best rules")
    best = {(form, name): policies[form].best(name) for form in FORMS for name in OBJECTIVES}
    rows = [
        {
            "recruitment": FORMS[form],
            "objective": f"{name}, {OBJECTIVES[name]}",
            "best_minimum": policies[form].best_minimum(name).lo,
            "best_rule": str(rule),
        }
        | {
            f"{key}_percent": 100 * rule.measures[key] / best[form, key].measures[key]
            for key in "YHCT"
        }
        for (form, name), rule in best.items()
    ]
    headings = (
        "Recruitment|Objective|Best minimum length (m)|Best rule|Yield (% of the best)|"
        "Numbers kept (%)|Catch (%)|Trophy catch (%)"
    )
    result.finding(
        "best_rules", "Best rules, and what each gives of the best possible", rows, headings
    )
    _judge_rules(result, quiet, best)
    _draw_limits(result, quiet, best)
    _draw_slots(result, policies, best)
    for task, experiment in [
        ("sensitivities", _sensitivities),
        ("fishing intensity", _intensity),
        ("lasting lengths", _lasting_lengths),
    ]:
        study.progress(f"harvest_slots: {task}")
        experiment(result, quiet)
    return result


def _judge_rules(result: Reproduction, study: Study, best: BestRules) -> None:
    def kind(claim: str, published: str, rule: Rule, lo_below: float = np.inf) -> None:
        met = published.startswith(rule.kind) and rule.lo < lo_below
        result.holds(claim, published, str(rule), met)

    for form, limit, catch in [("beverton_holt", 0.425, "release all"), ("ricker", 0.362, "slot")]:
        label, note = FORMS[form], "Inferred from the sensitivities; not printed"
        kind(f"{label}: best for yield", "minimum", best[form, "Y"])
        result.close(f"{label}: that minimum", limit, best[form, "Y"].lo, 0.002, note)
        kind(f"{label}: best for numbers kept", "slot from near 0.25", best[form, "H"], 0.3)
        kind(f"{label}: best for catch", catch, best[form, "C"])
        kind(f"{label}: best for trophies", "release all", best[form, "T"])
        kind(f"{label}: best compromise", "slot from a low length", best[form, "U4"], 0.3)
    for_trophies = Policies(study, {"tau": 1.5}).best("T", 10)
    kind("Beverton-Holt, tau 1.5: best for trophies", "slot", for_trophies)
    for form, name, low, high, tolerance in [
        ("beverton_holt", "Y", 55, 55, 5),
        ("beverton_holt", "H", 90, 100, 5),
        ("beverton_holt", "C", 60, 70, 5),
        ("beverton_holt", "T", 60, 70, 5),
        ("ricker", "Y", 70, 70, 6),
        ("ricker", "H", 90, 100, 6),
        ("ricker", "T", 50, 50, 6),
    ]:
        ours = 100 * best[form, "U4"].measures[name] / best[form, name].measures[name]
        claim = f"{FORMS[form]}: the compromise's {OBJECTIVES[name]}, % of the best"
        if low == high:
            result.close(claim, low, ours, tolerance)
        else:
            result.holds(claim, f"{low} to {high}", ours, low <= ours <= high)


def _sensitivities(result: Reproduction, study: Study) -> None:
    defaults = study.scenario._tables["parameters"]
    series = []
    for place, (form, label) in enumerate(FORMS.items()):

        def best_limit(change: Point, form: str = form) -> float:
            return Policies(study, {"recruitment": form, **change}).best_minimum("Y").lo

        base, pairs = best_limit({}), []
        for name, published in _SENSITIVITIES.items():
            for factor, theirs in zip((0.8, 1.2), published[2 * place :], strict=False):
                if theirs is not None:
                    value = max(defaults[name] * factor, 1 if name == "tau" else 0)
                    pairs.append((theirs, 100 * (best_limit({name: value}) / base - 1)))
                    claim = f"{label}: % change in the best minimum, {name} {factor - 1:+.0%}"
                    result.close(claim, *pairs[-1], 1)
        ours, note = 100 * (best_limit({"s": 0.5}) / base - 1), "The step is not stated; 0.5 here"
        result.close(f"{label}: the same, s raised", 0.3, ours, 0.5, note)
        published_changes, our_changes = np.transpose(pairs)
        series.append(Series(label, published_changes, our_changes, "published", place))
    series.append(Series("Equal", [-42, 30], [-42, 30], "dashed", None))
    panel = Panel("", "Published change (%)", "Our change (%)", series)
    caption = "The best minimum length for yield, after each parameter moves by 20%."
    result.chart("sensitivities", caption, panel)


def _intensity(result: Reproduction, study: Study) -> None:
    mortality = study.scenario._tables["parameters"]["M"]

    def slot_from(name: str, biology: Point, ladder: tuple[float, ...]) -> float | None:
        """The first F/M at which a slot is best."""
        for step in ladder:
            policies = Policies(study, {**biology, "F": step * mortality})
            if policies.best(name, 6, 5e-3).kind == "slot":
                return step
        return None

    def margin(length: float, end: str, biology: Point, floor: float) -> float:
        return study.solve({**biology, end: length}).long_run.outputs["Y"] - floor

    for form, label in FORMS.items():
        for goal, name, biology, ladder, most, published in [
            ("numbers kept", "H", {}, (0.6, 0.9, 1.2, 1.6), 0.6, "above 0.5"),
            ("yield with b = 2", "Y", {"b": 2}, (0.5, 1.0, 1.6, 2.5), 1.0, "above 0.5 to 1"),
            *([("yield", "Y", {}, (3.0, 7.5), 7.5, "when high")] if form == "ricker" else []),
        ]:
            first = slot_from(name, {"recruitment": form, **biology}, ladder)
            claim = f"{label}: F/M from which a slot is best for {goal}"
            note = f"Tried at F/M = {', '.join(f'{step:g}' for step in ladder)}"
            result.holds(claim, published, first or "never", (first or np.inf) <= most, note)
        fished = {"recruitment": form, "F": mortality}
        best = Policies(study, fished).best_minimum("Y")
        floor = 0.95 * best.measures["Y"]
        for end, start, claim, length in [
            ("lo", best.lo, "yield is within 5% of the best for lo up to", 0.4),
            ("hi", _SMALLEST, "and for hi from", 0.8),
        ]:
            ours = optimize.brentq(margin, start, _LARGEST, (end, fished, floor), xtol=1e-3)
            result.close(f"{label}, F = M: {claim}", length, ours, 0.1, "Read from a figure")


def _draw_limits(result: Reproduction, study: Study, best: BestRules) -> None:
    lengths, tried = np.linspace(_SMALLEST, 1.1, 35), np.array([0.3, 0.45, 0.6, 0.8, 1.0])
    panels, tables = [], []
    for form, label in FORMS.items():
        for axis, title, fixed in [
            ("lo", "Minimum length", {"hi": _LARGEST}),
            ("hi", "Upper end of a slot from 0.25", {"lo": _SMALLEST}),
        ]:
            point = {"recruitment": form, **fixed}
            rules = [{**point, axis: x} for x in lengths]
            table = pd.DataFrame([rule | in_long_run(study.solve(rule)) for rule in rules])
            tables.append(table[["recruitment", "lo", "hi", *OBJECTIVES]])
            runs = (study.simulate({**point, axis: x}, 8, years=100) for x in tried)
            seen, series = pd.DataFrame([late(run, *"YHCT") for run in runs]), []
            for group, name in enumerate("YHCT"):
                most = best[form, name].measures[name] / 100
                curve = lengths, table[name] / most
                points = tried, seen[name] / most, seen[f"{name}_se"] / most
                series += twins(OBJECTIVES[name].capitalize(), group, curve, points, group % 2)
            axes = f"{title} (share of 100 cm)", "Percent of the best possible"
            panels.append(Panel(label, *axes, series))
    result.tables["limits"] = pd.concat(tables, ignore_index=True)
    caption = "Outcomes at equilibrium; points are individuals over years 50 to 100."
    result.chart("limits", caption, *panels)


def _draw_slots(result: Reproduction, policies: dict[str, Policies], best: BestRules) -> None:
    along, panels = np.linspace(0, 1, 17), []
    limits = list(_SMALLEST + along * (_LARGEST - _SMALLEST))
    for form, name in product(FORMS, "YHT"):
        value, rule = objective(policies[form].slots, name), best[form, name]
        rows = [[value(np.array([lo, hi])) if lo <= hi else np.nan for lo in along] for hi in along]
        percent = 100 * np.array(rows) / rule.measures[name]
        field = Field("Percent of the best", limits, limits, percent, "contour")
        mark = [Series("Best rule", [rule.lo], [rule.hi], "published", 1)]
        axes = "Shortest kept (share of 100 cm)", "Longest kept (share of 100 cm)"
        panels.append(Panel(f"{FORMS[form]}: {OBJECTIVES[name]}", *axes, mark, field))
    result.chart("slots", "Every slot.", *panels)


def lasting_settings(sets_rates: bool) -> Point:
    """Give each fish a length L·(1 + cv·z) for life, for the limits alone or for its rates too."""
    own = "length" if sets_rates else "size"
    return {
        "define.length": "size*max(1 + cv*z, 0.01)",
        "define.spawning": "length > l_mat",
        "define.catchable": "c_min < length <= c_max",
        "define.legal": "max(lo, c_min) < length <= min(hi, c_max)",
        "define.fecundity": f"spawning*{own}^(3*b)",
        "survival.probability": f"exp(-M*{own}^(-theta))",
        "totals.spawning_mass": f"spawning*{own}^3",
        "totals.cannibals": "length > l_can",
        "totals.crowding": f"{own}^2",
        "totals.landings.sum": f"{own}^3",
        "totals.trophies.sum": "length > l_tr",
    }


def _lasting_baselines(study: Study, settings: Point) -> dict[str, float]:
    """The unfished totals, averaged over z. The IPM alone would take every z as 0."""
    nodes = np.linspace(-4.5, 4.5, 181)
    weights: Array = np.exp(-(nodes**2) / 2)
    totals = [study.solve({**settings, "parameters.z": z}).projection.baselines for z in nodes]
    return dict(weights @ pd.DataFrame(totals) / weights.sum())


def _lasting_lengths(result: Reproduction, study: Study) -> None:
    rows = []
    for label, sets_rates in [("limits only", False), ("limits, mortality, weight and eggs", True)]:
        settings = lasting_settings(sets_rates)
        baselines = _lasting_baselines(study, settings)
        for rule, limits in [
            ("minimum 0.45", {"lo": 0.45}),
            ("slot 0.4 to 0.6", {"lo": 0.4, "hi": 0.6}),
        ]:
            point = {**settings, **limits, "individuals.traits.z.sd": 1}
            setup = study.simulate(point, 1, years=1).simulation.setup
            lasting = replace(setup, baselines=baselines, years=200)
            replicates = Replicates(Simulation(lasting), 20)
            replicates.run(study.options.threads)
            values, errors = in_second_half(setup.model, replicates.outcome.records, baselines)
            expected = in_long_run(study.solve(limits))
            row: dict[str, object] = {"own_length_sets": label, "rule": rule}
            for name in "YHT":
                row[name] = 100 * (values[name] / expected[name] - 1)
                row[f"{name}_se"] = 100 * errors[name] / expected[name]
            rows.append(row)
    title = "Percent change when each fish keeps its own length for life (Beverton-Holt)"
    headings = (
        "A fish's own length sets|Rule|Yield (% change)|Its standard error|"
        "Numbers kept (% change)|Its standard error|Trophy catch (% change)|Its standard error"
    )
    result.finding("lasting_lengths", title, rows, headings)
