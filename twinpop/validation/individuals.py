"""Individuals of one sex, followed from their observed states to the next census.

They do not meet, so each is an entry of an array [replicate, row].
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from ipm_reference.distributions.families import Continuous, family_of, parts_of
from ipm_reference.distributions.kernels import make_kernel
from ipm_reference.mesh.grid import make_grid
from ipm_reference.rates import checked
from scenario_spec.formulas.evaluation import at_most, below
from scenario_spec.model.population import Model
from scenario_spec.model.processes import Grow, Harvest, Mature, Process, Reproduce, Survive
from scenario_spec.model.rates import Rate
from scenario_spec.model.sizes import SizeDistribution
from scenario_spec.records import Array
from twinpop.validation.conditions import Values

_MOST_TRIES = 300
Shape = tuple[int, ...]


def on_size_axis(model: Model) -> list[Process]:
    return [process for process in model.schedule if all(c.stage is None for c in process.of)]


def until(
    draw: Callable[[Values, Shape], tuple[Array, Array]], values: Values, shape: Shape
) -> Array:
    """Rejection sampling: `draw` gives values and which are accepted. A hopeless one is kept."""
    found, accepted = draw(values, shape)
    if np.all(accepted):
        return found
    found = np.array(np.broadcast_to(found, shape))
    again = np.nonzero(~np.broadcast_to(accepted, shape))
    values = {name: np.broadcast_to(x, shape)[again] for name, x in values.items()}
    for _ in range(_MOST_TRIES):
        found[again], accepted = draw(values, again[0].shape)
        if (left := ~np.broadcast_to(accepted, again[0].shape)).sum() == 0:
            break
        again = tuple(axis[left] for axis in again)
        values = {name: x[left] for name, x in values.items()}
    return found


class Individuals:
    """Draws the fates of one sex over `steps` steps of a model."""

    def __init__(self, model: Model, sex: int, steps: int, rng: np.random.Generator) -> None:
        assert model.size
        self.model, self.sex, self.steps, self.rng, self.range = model, sex, steps, rng, model.size

    def survived(self, values: Values, shape: Shape) -> Array:
        early, late, _ = self._follow(values, shape, last_size=False)
        return self.rng.random(shape) < early * late

    def next_size(self, values: Values, shape: Shape) -> Array:
        """Given that the individual survives."""

        def draw(own: Values, shape: Shape) -> tuple[Array, Array]:
            _, late, size = self._follow(own, shape, last_size=True)
            return size, late == 1 if np.all(late == 1) else self.rng.random(shape) < late

        return until(draw, values, shape)

    def bred(self, values: Values, shape: Shape) -> Array:
        return self.rng.random(shape) < self.breeding(values)[0]

    def breeders_brood(self, values: Values, shape: Shape) -> Array:
        assert self.model.mating
        mean, k = self.breeding(values)[1], self.model.mating.dispersion
        if not self.model.mating.poisson:
            return np.floor(mean + self.rng.random(shape))
        if np.isfinite(k):
            mean = mean * self.rng.gamma(k, 1 / k, shape)
        return self.rng.poisson(np.minimum(mean, 1e15), shape) * 1.0

    def expected_young(self, values: Values) -> Array:
        """A mother's recruits, up to a factor that all mothers share."""
        assert self.model.mating
        young, now = self.model.offspring, self._now(values, 0)
        chances = [
            x for x in (young.survival, self.model.mating.fertilisation) if x.reads <= {*now}
        ]
        made = np.multiply(*self.breeding(values))
        for chance in chances:
            made = made * checked(chance, self.sex, now, now["mature"])
        if self.model.mating.parent == "must_survive":
            made = made * self._follow(values, np.shape(values["size"]), last_size=False)[0]
        return made

    def recruit_size(self, distribution: SizeDistribution, values: Values, shape: Shape) -> Array:
        def draw(own: Values, shape: Shape) -> tuple[Array, Array]:
            size = self._size(distribution, self._now(own, 0), shape)
            return size, self._is_inside(size)

        return until(draw, values, shape)

    def _now(self, values: Values, step: int) -> Values:
        """Every name that a formula may read, in one step."""
        model, (years, season) = self.model, divmod(step, self.model.steps_per_year)
        ending = f" +{years}"
        now = values | {k.removesuffix(ending): x for k, x in values.items() if k.endswith(ending)}
        now |= {"season": season, "true age": values["true age"] + years}
        now["age"] = np.minimum(now["true age"], np.inf if model.max_age is None else model.max_age)
        return self._with_size(now, values["size"])

    def _with_size(self, now: Values, size: Array) -> Values:
        mature = now["mature"] if self.model.maturity_probability else np.True_
        if self.model.maturity_size is not None:
            mature = at_most(self.model.maturity_size[self.sex], size)
        mothers = now.get("given mother_size", size)
        return now | {"size": size, "mother_size": mothers, "mature": mature}

    def _rate(self, rate: Rate, now: Values) -> Array:
        return checked(rate, self.sex, now)

    def breeding(self, values: Values) -> tuple[Array, Array]:
        """The chance of breeding, and a breeder's mean brood. Both are 0 for the immature."""
        mating, now = self.model.mating, self._now(values, 0)
        assert mating
        rates = mating.breeds, mating.batches[self.sex]
        breeds, brood = (checked(rate, self.sex, now, now["mature"]) for rate in rates)
        return breeds, brood

    def _follow(self, values: Values, shape: Shape, last_size: bool) -> tuple[Array, Array, Array]:
        """The chances of living until the first growth and from then on, and the final size.

        Unless `last_size`, the last growth is left out where no death can follow from it.
        """
        model, chances = self.model, [np.ones(1), np.ones(1)]
        processes, has_grown = on_size_axis(model), 0
        deadly = self.range.outside == "die" or any(
            isinstance(p, Harvest) and p.when == "after_growth" for p in processes
        )
        for step in range(self.steps):
            now, is_last = self._now(values, step), step == self.steps - 1
            if model.dies_at_max_age and (step + 1) % model.steps_per_year == 0:
                chances[0] = chances[0] * (now["true age"] < model.max_age)
            for process in processes:
                if isinstance(process, Grow) and process.size:
                    if is_last and not (last_size or deadly):
                        break
                    size, has_grown = self._size(process.size, now, shape), 1
                    if self.range.outside == "die":
                        chances[1] = chances[1] * self._is_inside(size)
                    now = self._with_size(now, size.clip(self.range.min, self.range.max))
                elif isinstance(process, Mature) and (deadly or not is_last):
                    matures = self.rng.random(shape) < self._rate(process.chance, now)
                    now["mature"] = matures | (now["mature"] & (not process.afresh))
                elif has_grown or not last_size:
                    chances[has_grown] = chances[has_grown] * self._spared(process, now)
            values = values | {"size": now["size"], "mature": now["mature"]}
        return chances[0], chances[1], values["size"]

    def _spared(self, process: Process, now: Values) -> Array | float:
        """The chance of living through a process."""
        if isinstance(process, Harvest):
            return np.maximum(1 - self._fatal_captures(process, now), 0)
        if isinstance(process, Survive):
            hazard = self._fatal_captures(process.competing, now) if process.competing else 0
            return self._rate(process.chance, now) * np.exp(-hazard)
        if isinstance(process, Reproduce) and process.mating and process.mating.parent == "dies":
            return 1 - checked(process.mating.breeds, self.sex, now, now["mature"])
        return 1.0

    def _fatal_captures(self, harvest: Harvest, now: Values) -> Array:
        size = now["size"]
        legal = at_most(harvest.min_size[self.sex], size) & at_most(
            size, harvest.max_size[self.sex]
        )
        if harvest.protect:
            legal &= below(size, harvest.protect[0]) | below(harvest.protect[1], size)
        kept = np.where(legal, self._rate(harvest.keep, now), self._rate(harvest.illegal, now))
        fatal = kept + (1 - kept) * self._rate(harvest.release_mortality, now)
        return self._rate(harvest.amount, now) * fatal

    def _is_inside(self, size: Array) -> Array:
        return at_most(self.range.min, size) & at_most(size, self.range.max)

    def _size(self, distribution: SizeDistribution, now: Values, shape: Shape) -> Array:
        """A draw, which is outside the size range only if that is fatal."""
        parameters = [self._rate(rate, now) for rate in distribution.parameters]
        if self.range.class_width:
            return self._size_class(distribution, now["size"], parameters, shape)
        if not distribution.parts:
            return self._continuous(distribution, now["size"], parameters, shape)
        sizes, left = np.zeros(shape), self.rng.random(shape)
        stacked = np.array([np.broadcast_to(x, shape) for x in parameters])
        start = np.broadcast_to(now["size"], shape)
        for weight, part, own in parts_of(distribution, stacked):
            mine, left = (left >= 0) & (left < weight), left - weight
            sizes[mine] = self._continuous(part, start[mine], list(own[:, mine]), (mine.sum(),))
        return sizes

    def _continuous(
        self, distribution: SizeDistribution, size: Array, parameters: list[Array], shape: Shape
    ) -> Array:
        family, low, high = family_of(distribution), distribution.min, distribution.max
        assert isinstance(family, Continuous)
        start = size if distribution.of_increment else np.zeros(1)

        def draw(own: Values, shape: Shape) -> tuple[Array, Array]:
            start, mean, sd, *rest = own.values()
            exact = (sd == 0) | (distribution.is_positive & (mean == 0))
            safe = (np.where(exact, 1.0, x) for x in (mean, sd))
            drawn = np.where(exact, mean, family.draw(self.rng, shape, *safe, *rest))
            truncated = drawn.clip(low[self.sex], high[self.sex])
            accepted = drawn == truncated
            if self.range.outside == "redraw":
                accepted &= self._is_inside(start + drawn)
            return start + truncated, accepted | exact

        sizes = until(draw, {str(k): x for k, x in enumerate([start, *parameters])}, shape)
        return sizes if self.range.outside == "die" else sizes.clip(self.range.min, self.range.max)

    def _size_class(
        self, distribution: SizeDistribution, size: Array, parameters: list[Array], shape: Shape
    ) -> Array:
        """By the rows of the IPM's kernel: one for each class and distinct set of parameters."""
        grid = make_grid(self.model)
        cells, classes = grid.cells_of(np.nan_to_num(size)), len(grid.centres)
        cells, *columns = np.broadcast_arrays(cells * distribution.of_increment, *parameters)
        keys = np.array([x.ravel() for x in (cells, *columns)])
        which = pd.factorize(np.sqrt(np.arange(len(keys)) + np.pi) @ keys)[0]  # by a hash
        distinct = np.empty((which.max() + 1, len(keys)))
        distinct[which] = keys.T
        own, chances = distinct[:, 0].astype(int), np.empty((len(distinct), classes))
        turn = pd.Series(own).groupby(own).cumcount().to_numpy()  # a kernel has a row for a class
        for now in (turn == k for k in range(turn.max() + 1)):
            rows = np.tile(distinct[now][0, 1:], (classes, 1))
            rows[own[now]] = distinct[now, 1:]
            kernel = make_kernel(grid, self.range, distribution, self.sex, rows.T)
            chances[now] = kernel.to[own[now]]
        which = np.broadcast_to(which.reshape(cells.shape), shape)
        ladder = (np.minimum(chances.cumsum(axis=1), 1) + np.arange(len(own))[:, None]).ravel()
        drawn = np.searchsorted(ladder, which + self.rng.random(shape), "right") - which * classes
        return np.r_[grid.centres, np.inf][np.minimum(drawn, classes)]
