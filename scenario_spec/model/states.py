"""The states of a [matrix], which both engines hold as size classes."""

import numpy as np

from scenario_spec.model.population import Model
from scenario_spec.records import Array


def has_named_states(model: Model) -> bool:
    """Whether it is a matrix whose `size` is only the number of a state."""
    return bool(model.states and model.size and model.size.unit)


def state_at(model: Model, sizes: Array) -> Array:
    """The place in `model.states` of each size."""
    assert model.size and model.size.class_width
    return np.floor((sizes - model.size.min) / model.size.class_width).astype(int)


def size_of_state(model: Model, place: int) -> float:
    assert model.size and model.size.class_width
    return model.size.min + (place + 0.5) * model.size.class_width
