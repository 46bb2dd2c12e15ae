"""How much of the long run rests on sizes larger than any that its rates were fitted to."""

from dataclasses import replace

import numpy as np

from ipm_reference.solve.long_run import LongRun
from scenario_spec.formulas.language import Node, number
from scenario_spec.model.population import Model
from scenario_spec.model.rewriting import with_substitute

#: The keys of each rate that can be held level, under its name in `twinpop fit`.
KEYS = {
    "brood": ("mating.brood", "mating.egg_batches"),
    "breeding": ("mating.breeds",),
    "survival": ("survival.probability",),
    "milt": ("mating.milt_batches",),
}


def shares_beyond(run: LongRun, largest: float) -> tuple[float, float]:
    """The shares of individuals above a size, and of the young whose mothers are."""
    edges = run.projection.grid.edges
    above = np.clip((edges[1:] - largest) / np.diff(edges), 0, 1)
    numbers = run.state.numbers.sum(axis=(0, 1, 2))
    broods = (brood.young.sum(axis=(0, 1)) for step in run.steps for brood in step.born.broods)
    young = sum((each for each in broods if each.shape == above.shape), np.zeros(len(above)))
    return above @ numbers / (numbers.sum() or 1), float(above @ young) / (young.sum() or 1)


def held_level(model: Model, rate: str, largest: float) -> Model:
    """The model in which one of KEYS takes larger individuals to be of this size."""
    capped = Node("min", (Node("name", text="size"), number(largest)))
    changed = with_substitute(model, "size", capped, KEYS[rate])
    unharvested = model.unharvested and held_level(model.unharvested, rate, largest)
    return replace(changed, unharvested=unharvested)
