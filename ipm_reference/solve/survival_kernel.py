"""P, the kernel of a year's survival and growth, in a form whose equations can be solved.

Nobody changes sex, and everybody ages by one year, so (λI − P)x = b is solved one sex and one age
at a time. Only the oldest class, which leads back to itself, needs an LU factorisation.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np
from scipy import sparse

from ipm_reference import spectra
from ipm_reference.operators import births, deaths, discrete, growth
from ipm_reference.projection import Step
from ipm_reference.rates import COHORT_SIZES, Rates
from scenario_spec.records import Array


@dataclass(frozen=True)
class _Routes:
    """A sparse matrix for each sex and age, all with their entries at [`to`, `source`]."""

    to: Array
    source: Array
    chances: Array
    shape: tuple[int, int]

    @staticmethod
    def of(parts: list[tuple[Array, Array, Array]], shape: tuple[int, int]) -> "_Routes":
        """From parts (to, source, chances [sex, age, ...]), whose indices broadcast to `...`."""
        to, source = (
            np.concatenate([np.broadcast_to(p[end], p[2].shape[2:]).ravel() for p in parts])
            for end in (0, 1)
        )
        chances = np.concatenate([p[2].reshape(*p[2].shape[:2], -1) for p in parts], axis=2)
        return _Routes(to, source, chances, shape)

    def forward(self, numbers: Array, sex: int, age: int) -> Array:
        return np.bincount(self.to, self.chances[sex, age] * numbers[self.source], self.shape[0])

    def back(self, values: Array, sex: int, age: int) -> Array:
        return np.bincount(self.source, self.chances[sex, age] * values[self.to], self.shape[1])

    def matrix(self, sex: int, first_age: int) -> Any:
        """Block diagonal, over the ages from this one up."""
        chances = self.chances[sex, first_age:]
        blocks, (rows, columns) = np.arange(len(chances))[:, None], self.shape
        places = (blocks * rows + self.to).ravel(), (blocks * columns + self.source).ravel()
        return sparse.csr_array(
            (chances.ravel(), places), shape=(len(chances) * rows, len(chances) * columns)
        )


class _StepKernel:
    """One step's P within a sex and age, as the product of `after`, growth and `before`.

    States are ordered [cell and then stage, mature], which keeps a narrow kernel banded. Between
    `before` and `after`, those who are emerging from each stage have further places of their own.
    """

    def __init__(self, rates: Rates, step: Step, staying: Array) -> None:
        model, grid, now = rates.model, rates.grid, step.now
        self.cells, self.maturities = len(grid.centres), grid.maturities
        self.kernels = [] if grid.rule in ("none", "cohorts") else growth.growth_kernels(rates, now)
        places = np.arange((self.cells + 2 * grid.stages) * grid.maturities)
        sized, staged, emerging = np.split(
            places.reshape(-1, grid.maturities).T, [self.cells, self.cells + grid.stages], axis=1
        )
        states = sized.size + staged.size
        grown = now
        if step.following.cohort_sizes is not None:
            grown = {**now, COHORT_SIZES: step.following.cohort_sizes}

        alive, unharvested = staying[..., : self.cells], np.ones(grid.shape)
        before: list[tuple[Array, Array, Array]] = []
        after: list[tuple[Array, Array, Array]] = []
        for event in model.stages:
            if event == "breeding" and model.mating and model.mating.parent == "dies":
                alive = alive * (1 - births.breeding_rates(rates, now)[0])
            elif event == "survival":
                alive = alive * deaths.survival_chances(rates, now)[0]
            elif event == "harvest":
                last = event == model.stages[-1]
                catch = deaths.harvest_chances(rates, step.born.present, grown if last else now)
                spared = np.maximum(1 - catch.kept - catch.discarded, 0)
                alive, unharvested = (alive, spared) if last else (alive * spared, unharvested)
            elif event == "entry" and model.discrete:
                ways = discrete.route_chances(rates, model.discrete.enter, now)
                before += [(staged[:, k, None], sized, alive * way) for k, way in enumerate(ways)]
                alive = alive * np.maximum(1 - ways.sum(axis=0), 0)
            elif event == "growth" and not self.kernels:
                alive = growth.grow(rates, alive, now)[0].numbers
        before.append((sized, sized, alive))

        def joining(source: Array, sizes: Array, kept: Array) -> None:
            """Onto the size axis, by way of maturing, at the age that this step leads to."""
            chances = [(sized, source, sizes * kept)]
            if grid.maturities == 2:
                matures = growth.maturing_chance(rates, grown)
                chances[0][2][:, :, 0] *= 1 - matures
                chances.append((sized[1], source[0], sizes[:, :, 0] * matures * kept[:, :, 1]))
            older = np.arange(len(grid.ages)) + (now["season"] == model.steps_per_year)
            after.extend((to, at, x.take(older, axis=1, mode="clip")) for to, at, x in chances)

        ones = np.ones(grid.shape)
        joining(sized, ones, unharvested)
        for k, stage in enumerate(model.discrete.stages if model.discrete else ()):
            lives = rates.everywhere(stage.survival, now)[..., 0] * staying[..., self.cells + k]
            *moves, emerges = lives * discrete.route_chances(rates, stage.leaving, now)[..., 0]
            before += [(staged[:, to], staged[:, k], move) for to, move in enumerate(moves)]
            before.append((emerging[:, k], staged[:, k], emerges))
            before.append((staged[:, k], staged[:, k], np.maximum(lives - emerges - sum(moves), 0)))
            after.append((staged[:, k], staged[:, k], ones[..., 0]))
            sizes = [
                discrete.emerging_kernel(rates, stage, sex, now).to for sex in range(grid.sexes)
            ]
            joining(emerging[:, k, None], np.array(sizes)[:, None] * ones, ones)
        self.before = _Routes.of(before, (places.size, states))
        self.after = _Routes.of(after, (states, places.size))

    @cached_property
    def _kernel_of(self) -> Array:
        """Which of `kernels` each [sex, age, mature] grows by."""
        return np.argmax([members for members, _ in self.kernels], axis=0)

    def _growing(self, sex: int, age: int) -> list[tuple[slice, Any]]:
        """For each maturity, its cells among the states, and its kernel [from, to]."""
        return [
            (slice(mature, self.cells * self.maturities, self.maturities), self.kernels[k][1].quick)
            for mature, k in enumerate(self._kernel_of[sex, age] if self.kernels else ())
        ]

    def forward(self, numbers: Array, sex: int, age: int) -> Array:
        numbers = self.before.forward(numbers, sex, age)
        for cells, kernel in self._growing(sex, age):
            numbers[cells] = numbers[cells] @ kernel
        return self.after.forward(numbers, sex, age)

    def back(self, values: Array, sex: int, age: int) -> Array:
        values = self.after.back(values, sex, age)
        for cells, kernel in self._growing(sex, age):
            values[cells] = kernel @ values[cells]
        return self.before.back(values, sex, age)

    def matrix(self, sex: int, first_age: int) -> Any:
        """[to, from] over the ages from this one up. With growth kernels, it must be the last."""
        matrix = self.before.matrix(sex, first_age)
        if self.kernels:
            sized = sum(
                sparse.kron(spectra.pruned(kernel).T, np.diag(only), "csr")
                for only, (_, kernel) in zip(
                    np.eye(self.maturities), self._growing(sex, first_age), strict=True
                )
            )
            others = sparse.identity(matrix.shape[0] - self.cells * self.maturities)
            matrix = spectra.product(sparse.block_diag([sized, others], "csr"), matrix)
        return self.after.matrix(sex, first_age) @ matrix


class SurvivalKernel:
    """P under the conditions of a year's `steps`. Arrays are [sex, age, mature, cell and stage].

    `staying` [step, ...] is a factor on the survival of those in each state as a step begins.
    """

    def __init__(self, rates: Rates, steps: list[Step], staying: Array | None = None) -> None:
        self._rates, self.shape = rates, steps[0].following.counts().shape
        factors = np.broadcast_to(1.0 if staying is None else staying, (len(steps), *self.shape))
        self._parts = [_StepKernel(rates, *each) for each in zip(steps, factors, strict=True)]
        #: Ages from this one up are solved together: all of them, if they have no growth kernels.
        self._first_old = self.shape[1] - 1 if self._parts[0].kernels else 0
        self._old: dict[int, Any] = {}
        self._radii: dict[tuple[int, bytes], float] = {}

    def _among_the_old(self, sex: int) -> Any:
        """P as a sparse matrix, over one sex's ages from `_first_old` up."""
        if sex not in self._old:
            ages, states = self.shape[1] - self._first_old, self.shape[2] * self.shape[3]
            older = np.minimum(np.arange(ages) + 1, ages - 1)
            lives = np.r_[np.ones(ages - 1), not self._rates.model.dies_at_max_age]
            ageing = sparse.csr_array((lives, (older, np.arange(ages))), shape=(ages, ages))
            matrix = sparse.kron(ageing, sparse.identity(states), "csr")
            if lives.any():
                steps = (part.matrix(sex, self._first_old) for part in self._parts)
                matrix = matrix @ reduce(lambda first, then: spectra.product(then, first), steps)
            self._old[sex] = spectra.pruned(matrix)
        return self._old[sex]

    def _ordered(self, values: Array) -> Array:
        """One sex's [age, mature, place] as [age, state]."""
        return values.swapaxes(1, 2).reshape(len(values), -1).copy()

    def _unordered(self, values: Array) -> Array:
        return values.reshape(len(values), self.shape[3], self.shape[2]).swapaxes(1, 2)

    def _forward(self, numbers: Array, sex: int, age: int) -> Array:
        return reduce(lambda x, part: part.forward(x, sex, age), self._parts, numbers)

    def _back(self, values: Array, sex: int, age: int) -> Array:
        return reduce(lambda x, part: part.back(x, sex, age), self._parts[::-1], values)

    def resolvent(
        self, rate: float, sex: int, among: Array | None = None, back: bool = False
    ) -> Callable[[Array], Array]:
        """(rate·I − P)⁻¹ for one sex, or with `back` its transpose.

        A result that is negative, or not finite, shows that some of those concerned decline more
        slowly than `rate`.

        Args:
            rate: The λ in the equation.
            sex: Whose [age, mature, place] the returned function takes and gives.
            among: The states to keep; by default all. None of the others may lead to them.
            back: Whether to take values back in time, rather than numbers forward.
        """
        first, matrix = self._first_old, self._among_the_old(sex)
        kept = self._ordered(np.ones(self.shape[1:], bool) if among is None else among)
        old = np.flatnonzero(kept[first:])
        solve = spectra.shifted_solver(matrix[old][:, old], rate)

        def apply(target: Array) -> Array:
            x = self._ordered(target) * kept
            with np.errstate(all="ignore"):
                for age in range(0 if back else first):
                    x[age] /= rate
                    x[age + 1] += self._forward(x[age], sex, age) * kept[age + 1]
                x[first:].flat[old] = solve(x[first:].ravel()[old], back)
                for age in reversed(range(first if back else 0)):
                    x[age] = (x[age] + self._back(x[age + 1], sex, age)) * kept[age] / rate
            return self._unordered(x)

        return apply

    def radius(self, sex: int, among: Array) -> float:
        """The spectral radius of P among some of one sex's states: their slowest decline."""
        old = np.flatnonzero(self._ordered(among)[self._first_old :])
        if (key := (sex, old.tobytes())) not in self._radii:
            self._radii[key] = spectra.perron_root(self._among_the_old(sex)[old][:, old])
        return self._radii[key]

    def immortal(self) -> Array:
        """Whether an animal in each state is sure to return to it for ever."""
        found = []
        for sex in range(self.shape[0]):
            marks = self._ordered(np.zeros(self.shape[1:], bool))
            marks[self._first_old :].flat[:] = spectra.recurrent(self._among_the_old(sex))
            found.append(self._unordered(marks))
        return np.array(found)

    def reached_from(self, marked: Array) -> Array:
        """Whether an animal that is in a marked state at a yearly census may come to each state."""
        found, first = [], self._first_old
        for sex in range(self.shape[0]):
            marks = self._ordered(marked[sex])
            for age in range(first):
                marks[age + 1] |= self._forward(marks[age], sex, age) > 0
            marks[first:].flat[:] = spectra.reachable(
                self._among_the_old(sex), marks[first:].ravel()
            )
            found.append(self._unordered(marks))
        return np.array(found)

    def leading_to(self, marked: Array) -> Array:
        """Whether an animal in each state at a yearly census may come to a marked one.

        `marked` is [step, ...], for the start of each of the year's steps or for the first alone.
        """
        found, first = [], self._first_old
        for sex in range(self.shape[0]):
            marks = self._ordered(marked[-1, sex])
            for part, earlier in list(zip(self._parts, marked[:-1, sex], strict=False))[::-1]:
                if marks.any():
                    marks = np.array([part.back(x, sex, age) > 0 for age, x in enumerate(marks)])
                marks |= self._ordered(earlier)
            matrix = self._among_the_old(sex).T
            marks[first:].flat[:] = spectra.reachable(matrix, marks[first:].ravel())
            for age in reversed(range(first)):
                marks[age] |= self._back(marks[age + 1], sex, age) > 0
            found.append(self._unordered(marks))
        return np.array(found)
