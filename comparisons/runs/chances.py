"""Each replicate's yearly outputs, and events such as "spawning_kg<20%" among them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ipm_reference.solve.solution import Solution
from scenario_spec import records
from scenario_spec.errors import InputError, suggestion
from scenario_spec.formulas.evaluation import evaluate
from scenario_spec.model.population import Model
from scenario_spec.outputs import needs_whole_year, yearly_outputs, yearly_totals
from scenario_spec.records import Array, Records

#: What every scenario has by year. An entry of its [outputs] with the same name replaces one.
_FIELDS = {"total": records.COUNT, "adults": records.MATURE, "catch": records.CATCH}
_EVENT = re.compile(r"(.+?)\s*([<>]=?)\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*(%?)")
_TESTS = {"<": np.less, "<=": np.less_equal, ">": np.greater, ">=": np.greater_equal}


def yearly_names(model: Model) -> list[str]:
    return list(dict.fromkeys([*model.outputs, *_FIELDS]))


def spans_a_year(model: Model, name: str) -> bool:
    """Whether it is of a whole year, as a catch is, and so has no value at the final census."""
    return name in needs_whole_year(model) if name in model.outputs else name == "catch"


def by_replicate(
    model: Model, baselines: Mapping[str, float], run: Records, names: Sequence[str] = ()
) -> dict[str, Array]:
    """Some of `yearly_names`, or by default all, [replicate, year]."""
    seasons, totals = model.steps_per_year, run.totals
    if seasons > 1:
        totals = np.concatenate([yearly_totals(model, totals[:, :-1]), totals[:, -1:]], axis=1)
    known: dict = {v.name: run.environment[..., i] for i, v in enumerate(model.environment)}
    known |= {total.name: totals[..., i] for i, total in enumerate(model.totals)}
    known |= {**baselines, "year": np.arange(totals.shape[1])}
    found = {}
    for name in names or yearly_names(model):
        values = found[name] = np.empty(totals.shape[:2])
        if name in model.outputs:
            values[:] = evaluate(model.outputs[name], known)
        elif name == "catch":
            catch = run.census[:, :-1, :, records.CATCH].sum(axis=2)
            values[:, :-1] = catch.reshape(len(catch), -1, seasons).sum(axis=2)
        else:
            values[:] = run.census[:, ::seasons, :, _FIELDS[name]].sum(axis=2)
        if spans_a_year(model, name):
            values[:, -1] = np.nan
    return found


def years_of(values: Array, spans_year: bool) -> Array:
    """The years [..., year] that a run decides: every catch, or every census but the first."""
    return values[..., :-1] if spans_year else values[..., 1:]


def unfished(solution: Solution, name: str) -> float:
    """One of `yearly_names` at the unharvested equilibrium; NaN if there is none."""
    model, run = solution.model, solution.unfished(0)
    if not run.at_equilibrium:
        return np.nan
    if name not in model.outputs:
        return float(run.census[0, :, _FIELDS[name]].sum())
    known = dict(zip((t.name for t in run.projection.model.totals), run.totals, strict=True))
    totals = [known.get(t.name, np.nan if t.over == "census" else 0) for t in model.totals]
    now = {**run.steps[0].now, **solution.projection.baselines}
    return float(yearly_outputs(model, np.array(totals), now)[name])


@dataclass(frozen=True)
class Event:
    """An output's being beyond a `level`, which may have been given as a `percent` of unfished."""

    text: str
    output: str
    sign: str
    level: float
    percent: float | None
    spans_year: bool

    @classmethod
    def parse(cls, text: str, solution: Solution, flag: str = "--risk") -> "Event":
        model = solution.model
        if not (match := _EVENT.fullmatch(str(text).strip())):
            raise InputError(
                f"{flag} {text}: write an event as OUTPUT<VALUE or OUTPUT>VALUE, or as "
                "OUTPUT<20% for a share of the unharvested value"
            )
        name, sign, number, known = match[1], match[2], float(match[3]), yearly_names(model)
        if name not in known:
            hint = suggestion(name, known) or f"; there are {', '.join(known)}"
            raise InputError(f"{flag} {text}: no yearly output `{name}`{hint}")
        unit = unfished(solution, name) / 100 if match[4] else 1
        if not unit > 0:
            why = f"unharvested, `{name}` is not above 0"
            if not solution.unharvested.at_equilibrium:
                why = "the unharvested population has no equilibrium"
            raise InputError(f"{flag} {text}: {why}, so give a number and not a percentage")
        percent = number if match[4] else None
        return cls(
            "".join(match.groups()), name, sign, number * unit, percent, spans_a_year(model, name)
        )

    def in_years(self, values: Mapping[str, Array]) -> Array:
        """Whether it happens, [replicate, year]. To be safe, it does where it is undefined."""
        own = years_of(values[self.output], self.spans_year)
        return _TESTS[self.sign](own, self.level) | np.isnan(own)

    @property
    def condition(self) -> str:
        """Such as "below 500"."""
        side = {"<": "below", "<=": "at most", ">": "above", ">=": "at least"}[self.sign]
        share = f"{self.percent or 0:g}% of its unharvested level"
        return f"{side} {f'{self.level:,g}' if self.percent is None else share}"


def events_of(texts: str | Sequence[str] | None, solution: Solution) -> list[Event]:
    given = [texts] if isinstance(texts, str) else texts or []
    return list(dict.fromkeys(Event.parse(text, solution) for text in given))


def event_in(name: str) -> str | None:
    """The event in a name such as chance(spawning_kg<20%)."""
    match = re.fullmatch(r"chance\((.*)\)", name)
    return match[1] if match else None
