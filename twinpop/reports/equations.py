"""A scenario's equations and parameters as tables, as its file has them."""

import re
from collections.abc import Iterator
from typing import Any

from scenario_spec.file.loading import Scenario
from scenario_spec.file.settings import by_name, names_in
from scenario_spec.formulas.language import NAMED_CURVES
from scenario_spec.model.population import Model
from scenario_spec.model.rates import SEXES
from twinpop.labels import key_name
from twinpop.reports.content import Table
from twinpop.wording import listed

#: The tables that hold rates, in the order of a life.
_OF_RATES = (
    *("size", "age", "survival", "growth", "maturity", "mating", "offspring"),
    *("births", "stages", "moves", "harvest", "individuals"),
)
#: Keys that are a row's own name, or that the life cycle's caption gives in words.
_NO_EQUATIONS = ("name", "from", "to", "unit", "observed", "of", "when", "parent")
_WORDS = {
    "size.outside": {"redraw": "drawn again", "clamp": "held at its end", "die": "fatal"},
    "age.at_max": {"stay": "stay at that age", "die": "die"},
    "mating.pool": {"all": "all together", "class": "within each class"},
    "mating.rule": {
        "gamete_pool": "the lesser of all egg batches and all milt batches is spawned",
        "female": "females alone set the number of young",
        "harmonic": "each brood × adult males / (adult males + adult females / harem size)",
    },
}
_HEADINGS = {
    "size.outside": "A size outside the range is",
    "age.at_max": "Those of the last age",
    "mating.pool": "Mating is",
    "mating.rule": "Mating rule",
    "mating.brood_distribution": "Distribution of broods",
}
_FUNCTIONS = {
    "logistic": "logistic(x) = 1 / (1 + exp(−x))",
    "normal_cdf": "normal_cdf(x) is the chance that a standard normal value is below x",
    "where": "where(test, a, b) is a if the test holds, and otherwise b",
    "pick": "pick(i, a, b, …) is the i-th of a, b, …",
    "baseline": "baseline(x) is x at the unharvested equilibrium",
    "previous": "previous(x) is last year's x",
}
_SUMMED_OVER = {
    "census": "everyone",
    "harvest": "those kept",
    "captures": "those captured",
    "dead_discards": "those who die after release",
}
_MOST_LISTED, _MOST_STATES = 12, 12


def tables(scenario: Scenario) -> list[Table]:
    model, given = scenario._model, scenario._tables
    if model.mating and not model.mating.is_idle and "mating" in given:
        young = given.get("offspring", {})  # of the defaults, only this one changes an equation
        given = {**given, "offspring": {"female_share": 0.5, **young}}
    rates = [row for name in _OF_RATES for row in _rows(model, name, given.get(name, {}))]
    named = list(_definitions(model, given))
    key = _key(" ".join(row[-1] for row in [*rates, *named]))
    read = names_in({k: x for k, x in given.items() if k not in ("labels", "uncertainty")})
    found = [
        *_matrices(model, given.get("matrix", {})),
        Table("Equations", ["Quantity", "Formula or value"], rates),
        Table("Names used in formulas", ["Name", "Formula"], named),
        Table("How to read the formulas", ["Notation"], [[line] for line in key]),
        _parameters(model, {k: x for k, x in given.get("parameters", {}).items() if k in read}),
    ]
    return [table for table in found if table.rows]


def _rows(model: Model, key: str, value: Any) -> Iterator[list[str]]:
    if isinstance(value, list) and value and all(isinstance(each, dict) for each in value):
        value = by_name(value)
    if isinstance(value, dict):
        holds_names = key in ("births", "stages") or key.endswith((".classes", ".moves", ".traits"))
        for name, inner in value.items():
            if holds_names or name not in _NO_EQUATIONS:
                yield from _rows(model, f"{key}.{name}", inner)
    elif key in _WORDS or key.endswith("distribution"):
        words = _WORDS.get(key, {}).get(value) or value.replace("_", " ")
        yield [_HEADINGS.get(key) or key_name(model, key).heading, words]
    elif value != []:
        yield [key_name(model, key).heading, _typeset(value)]


def _definitions(model: Model, given: dict[str, Any]) -> Iterator[list[str]]:
    for table in ("define", "baseline", "totals", "environment", "outputs"):
        for name, value in given.get(table, {}).items():
            words = f" ({key_name(model, name)})" * (name in model.labels)
            words += ", in finding the baseline" * (table == "baseline")
            write = {"totals": _total, "environment": _yearly}.get(table, _typeset)
            yield [f"`{name}`{words}", write(value)]


def _total(value: Any) -> str:
    entry = value if isinstance(value, dict) and "sum" in value else {"sum": value}
    return f"The sum over {_SUMMED_OVER[entry.get('over', 'census')]} of {_typeset(entry['sum'])}"


def _yearly(value: Any) -> str:
    if isinstance(value, dict) and "sd" in value:
        parts = {"mean": "mean", "sd": "standard deviation", "autocorrelation": "autocorrelation"}
        given = [f"{words} {_typeset(value[key])}" for key, words in parts.items() if key in value]
        return f"A normal value each year, with {listed(given)}"
    entry = value if isinstance(value, dict) else {"values": value}
    order = {"repeat": "in turn", "hold": "in turn, and then the last", "resample": "at random"}
    return (
        f"Each year one of these, {order[entry.get('order', 'repeat')]}: "
        f"{_typeset(entry['values'])}"
    )


def _typeset(value: Any) -> str:
    """A formula with the signs of print. The text between quotes is left as it is."""
    if isinstance(value, dict):
        return "; ".join(f"for {sex}s, {_typeset(value[sex])}" for sex in SEXES if sex in value)
    if isinstance(value, list):
        more = [f"and {len(value) - _MOST_LISTED:,} more"] * (len(value) > _MOST_LISTED)
        return ", ".join([*map(_typeset, value[:_MOST_LISTED]), *more])
    if isinstance(value, bool):
        return "yes" if value else "no"
    signs = {"**": "^", "*": " × ", "-": "−", "<=": "≤", ">=": "≥", "==": "=", "!=": "≠"}
    pattern = r"""'[^']*'|"[^"]*"|\*\*?|-|[<>=!]="""
    return " ".join(re.sub(pattern, lambda m: signs.get(m[0], m[0]), str(value)).split())


def _key(formulas: str) -> list[str]:
    """What the functions and tests in these formulas mean."""
    curves = {
        name: f"{name}({', '.join(arguments)}) = {_typeset(formula)}"
        for name, (arguments, formula) in NAMED_CURVES.items()
    }
    lines = [line for name, line in curves.items() if f"{name}(" in formulas]
    formulas += " ".join(lines)
    lines += [line for name, line in _FUNCTIONS.items() if re.search(rf"\b{name}\(", formulas)]
    lines += ["log(x) is the natural logarithm"] * bool(re.search(r"\blog\(", formulas))
    bare = re.sub(r"""'[^']*'|"[^"]*"|\b(?:fe)?males?\b(?= [a-z(])""", "", formulas)  # no prose
    if traits := [x for x in ("male", "female", "mature") if re.search(rf"\b{x}\b", bare)]:
        lines.append(f"{listed(traits)}: 1 for an individual that is so, and otherwise 0")
    return lines + ["A comparison is 1 if it holds, and otherwise 0"] * bool(
        re.search("[<>≤≥≠]", formulas)
    )


def _parameters(model: Model, parameters: dict[str, Any]) -> Table:
    rows = []
    for name, value in parameters.items():
        label, known = model.labels.get(name), model.uncertainty.get(name)
        shown = value["value"] if isinstance(value, dict) else _typeset(value)
        if isinstance(value, float):
            shown = _typeset(f"{value:.7g}")
        row = [f"`{name}`", label and label.words, shown, label and label.unit, None]
        if known and known.distribution == "draws":
            row[-1] = f"{len(known.numbers):,} joint draws"
        elif known:
            form = (
                "from {:g} to {:g}" if "uniform" in known.distribution else "of mean {:g}, sd {:g}"
            )
            row[-1] = f"{known.distribution} {form.format(*known.numbers)}"
        rows.append(row)
    headings = ["Name", "Meaning", "Value", "Unit", "Uncertainty"]
    return Table("Parameters", headings, rows, "the scenario gives none")


def _matrices(model: Model, matrix: dict[str, Any]) -> Iterator[Table]:
    titles = {"P": "P: the chance of each next state", "F": "F: the mean young in each state"}
    for name, title in titles.items() if matrix else ():
        if len(model.states) > _MOST_STATES or not isinstance(matrix[name], list):
            size = f"{len(model.states):,} by {len(model.states):,}; it is in scenario.toml"
            yield Table(title, ["Size"], [[size]])
            continue
        rows = [
            [state, *map(_typeset, row)]
            for state, row in zip(model.states, matrix[name], strict=True)
        ]
        yield Table(title, ["To", *(f"From {state}" for state in model.states)], rows)
