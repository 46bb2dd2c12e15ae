"""Models with some of their rates changed."""

from collections.abc import Callable, Collection
from dataclasses import fields, is_dataclass, replace
from typing import Any

from scenario_spec.formulas.language import Node, number, operands_first
from scenario_spec.model.population import Model
from scenario_spec.model.rates import Rate


def with_rates(model: Model, change: Callable[[Rate], Rate]) -> Model:
    """The model with `change` made to each rate. Its `unharvested` model stays as it is."""

    def changed(part: Any) -> Any:
        if isinstance(part, Rate):
            return change(part)
        if type(part) is tuple:
            return tuple(map(changed, part))
        if is_dataclass(part) and not isinstance(part, type):
            return replace(part, **{f.name: changed(getattr(part, f.name)) for f in fields(part)})
        return part

    return replace(model, schedule=changed(model.schedule), totals=changed(model.totals))


def scaled(model: Model, key: str, factor: float, sexes: Collection[int]) -> Model:
    """The model with one rate multiplied, at every size and age."""

    def change(rate: Rate) -> Rate:
        if rate.key != key or factor == 1:
            return rate
        trees = (
            Node("*", (tree, number(factor))) if sex in sexes else tree
            for sex, tree in enumerate(rate.by_sex)
        )
        return replace(rate, by_sex=tuple(trees))

    return with_rates(model, change)


def with_constant(model: Model, name: str, value: float) -> Model:
    """The model with a number wherever a rate reads that name."""
    return with_substitute(model, name, number(value))


def with_substitute(model: Model, name: str, tree: Node, keys: Collection[str] = ()) -> Model:
    """The model with a formula in place of a name: in the rates of these `keys`, or else in all."""

    def change(rate: Rate) -> Rate:
        if keys and rate.key not in keys:
            return rate
        new: dict[Node, Node] = {}
        for node in operands_first(rate.by_sex):
            if name not in node.reads:
                new[node] = node
            elif node.op == "name":
                new[node] = tree
            else:
                new[node] = replace(node, args=tuple(new[arg] for arg in node.args))
        return replace(rate, by_sex=tuple(new[old] for old in rate.by_sex))

    return with_rates(model, change)
