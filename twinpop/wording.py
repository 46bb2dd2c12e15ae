"""Numbers and rules in plain words."""

import math

from scenario_spec.formulas.evaluation import evaluate
from scenario_spec.formulas.language import Node
from scenario_spec.model.population import Model
from scenario_spec.model.rates import CLASS, SEXES, Rate
from scenario_spec.model.states import has_named_states


def amount(value: float) -> str:
    """A count or size with about three figures, and thousands set off."""
    if not math.isfinite(value):
        return "undefined"
    return f"{value:,.0f}" if 100 <= abs(value) < 1e12 else f"{value:.3g}"


def percent(share: float) -> str:
    if not math.isfinite(share):
        return "undefined"
    figures = 3 if 0.99 < share < 1 else 2
    return f"{share:,.0%}" if abs(share) >= 1 else f"{100 * share:.{figures}g}%"


def percent_within(share: float, low: float, high: float) -> str:
    """A share with its 95% interval."""
    return f"{percent(share)} (95% interval {percent(low)} to {percent(high)})"


def within(value: float, low: float, high: float, sign: str = "") -> str:
    """A value with its interval in brackets, to the figures that the interval warrants.

    It is empty without a value. With a `sign` of "+", gains have theirs.
    """
    if not math.isfinite(value):
        return ""
    if not (math.isfinite(high - low) and high - low > 1e-9 * abs(value)):
        return f"{value:{sign},.0f}" if abs(value) >= 1000 else f"{value + 0:{sign}.5g}"
    decimals = max(1 - math.floor(math.log10((high - low) / 2)), 0)
    form = f"{sign}z,.{decimals}f" if decimals <= 7 and abs(value) < 1e12 else f"{sign}.4g"
    return f"{value:{form}} ({low:{form}} to {high:{form}})"


def shares_within(share: float, low: float, high: float) -> str:
    """A share with its interval in brackets, for a table; empty without one."""
    return f"{percent(share)} ({percent(low)} to {percent(high)})" * math.isfinite(share)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def listed(items: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def size_label(model: Model) -> str:
    if has_named_states(model):
        return "State number"
    return f"Size ({model.size.unit})" if model.size and model.size.unit else "Size"


def _share_of(rate: Rate) -> str:
    first = rate.by_sex[0]
    return f"{percent(first.value)} of" if rate.always(first.value) else "some of"


def _amount_taken(model: Model, tree: Node) -> tuple[str | None, str]:
    """A harvest's amount, if it is one number wherever it is not 0; and in which classes."""
    if tree.reads != {CLASS}:
        return f"{tree.value:.4g}" if tree.op == "number" else None, ""
    amounts = {
        f"`{name}`": float(evaluate(tree, {CLASS: label}))
        for label, name in enumerate(model.class_names)
    }
    taken = {name: value for name, value in amounts.items() if value}
    first, *others = {*taken.values()} or {0}
    where = f" in {listed(list(taken))}" * (0 < len(taken) < len(amounts))
    return None if others else f"{first:.4g}", where


def _legal_sizes(low: float | None, high: float | None, unit: str) -> str:
    if low is None or high is None:
        return " within size limits that vary"
    return {
        (True, True): f" from {low:g} to {high:g}{unit}",
        (True, False): f" of {low:g}{unit} or more",
        (False, True): f" of up to {high:g}{unit}",
        (False, False): "",
    }[math.isfinite(low), math.isfinite(high)]


def harvest_rule(model: Model) -> str:
    """Who is taken. Limits are spelled out, since a "slot" is kept here and released there."""
    if model.harvest is None:
        return "There is no harvest."
    harvest, kg = model.harvest.as_written, " kg" * bool(model.harvest.as_written.weight)
    unit = f" {model.size.unit}".rstrip() if model.size else ""
    rules = []
    for tree, low, high in zip(
        harvest.amount.by_sex, harvest.min_size, harvest.max_size, strict=True
    ):
        sizes = _legal_sizes(low, high, unit)
        value, where = _amount_taken(model, tree)
        per = "a year" if model.steps_per_year == 1 else "a step"
        own = tree.reads <= {"size", "age"}
        varying = (
            f"a rate that depends on {listed(sorted(tree.reads))}" if own else "a varying rate"
        )
        how = {
            "rate": f"taken with probability {value} {per}" if value else f"taken at {varying}",
            "quota": f"taken up to a quota of {value}{kg} {per}"
            if value
            else "taken up to a varying quota",
            "encounters": f"caught {value} times {per} on average"
            if value
            else f"caught at {varying}",
        }[harvest.method]
        rules.append("are not taken" if tree.equals(0) else f"{sizes}{where} are {how}".strip())
    if len(set(rules)) == 1 and (harvest.method != "quota" or harvest.shared_quota):
        text = f"{model.noun} {rules[0]}"
    else:
        text = "; ".join(f"{sex}s {rule}" for sex, rule in zip(SEXES, rules, strict=False))
    if harvest.gear:
        text += "; the gear's selectivity " + (
            "decides which" if harvest.method == "quota" else "scales that"
        )
    if harvest.protect:
        text += f"; those from {harvest.protect[0]:g} to {harvest.protect[1]:g}{unit} are released"
    if not harvest.keep.always(1):
        text += "; only some captures are kept"
    if not harvest.release_mortality.always(0):
        text += f"; {_share_of(harvest.release_mortality)} those released die"
    if not harvest.illegal.always(0):
        text += f"; {_share_of(harvest.illegal)} the captures that should be released are kept"
    return f"{text[0].upper()}{text[1:]}."
