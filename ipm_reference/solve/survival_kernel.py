"""P, the kernel of a year's survival and growth, in a form whose equations can be solved.

Where nobody changes sex, and since everybody ages by one year, (λI − P)x = b is solved one sex and
one age at a time. Only the oldest class, which leads back to itself, needs an LU factorisation.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np
from scipy import sparse

from ipm_reference import spectra
from ipm_reference.operators.maps import Ageing, Block, Flows, Map, Resizing, Transfer
from ipm_reference.projection import Projection, Step
from scenario_spec.records import Array


@dataclass(frozen=True)
class _Routes:
    """A sparse matrix for each sex and age, all with their entries at [`to`, `source`]."""

    to: Array
    source: Array
    chances: Array
    shape: tuple[int, int]

    @staticmethod
    def of(flows: Flows, shape: tuple[int, ...], ages: Array, ends: tuple[int, int]) -> "_Routes":
        """From flows among states of that shape, keeping so many places after them and before.

        `ages` is each age class's as it meets the flows, which is the next after a birthday.
        """
        states = np.arange(shape[2] * shape[3]).reshape(shape[:1:-1]).T
        everyone = Block(slice(None), slice(None))
        parts = []
        for source, target, chance in (
            Transfer(everyone, everyone, flows.staying),
            *flows.transfers,
        ):
            if source.sexes != target.sexes:
                raise NotImplementedError("P is solved a sex at a time, so nobody may change sex")
            to, at = np.broadcast_arrays(
                *(states[b.maturities, b.places] for b in (target, source))
            )
            chances = np.zeros((*shape[:2], *to.shape))
            chances[source.sexes] = chance
            parts.append((to.ravel(), at.ravel(), chances[:, ages].reshape(*shape[:2], -1)))
        to, at, chances = (np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))
        rows, columns = (places * shape[2] for places in ends)
        kept = (to < rows) & (at < columns) & chances.any(axis=(0, 1))
        return _Routes(to[kept], at[kept], chances[..., kept], (rows, columns))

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


class _Growth:
    """The growth kernels, within a sex and age."""

    def __init__(self, resizing: Resizing, shape: tuple[int, ...]) -> None:
        members, self._kernels = zip(*resizing.kernels(), strict=True)
        self._kernel_of = np.argmax(members, axis=0)
        self._maturities, self._sized = shape[2], resizing.cells * shape[2]
        self._others = shape[3] * shape[2] - self._sized

    def _growing(self, sex: int, age: int) -> list[tuple[slice, Any]]:
        """For each maturity, its cells among the states, and its kernel [from, to]."""
        return [
            (slice(mature, self._sized, self._maturities), self._kernels[k].quick)
            for mature, k in enumerate(self._kernel_of[sex, age])
        ]

    def forward(self, numbers: Array, sex: int, age: int) -> Array:
        for cells, kernel in self._growing(sex, age):
            numbers[cells] = numbers[cells] @ kernel
        return numbers

    def back(self, values: Array, sex: int, age: int) -> Array:
        for cells, kernel in self._growing(sex, age):
            values[cells] = kernel @ values[cells]
        return values

    def matrix(self, sex: int, last_age: int) -> Any:
        sized = sum(
            sparse.kron(spectra.pruned(kernel).T, np.diag(only), "csr")
            for only, (_, kernel) in zip(
                np.eye(self._maturities), self._growing(sex, last_age), strict=True
            )
        )
        return sparse.block_diag([sized, sparse.identity(self._others)], "csr")


class _StepKernel:
    """One step's P within a sex and age, as the product of its operators' maps.

    States are ordered [place, mature], which keeps a narrow kernel banded.
    """

    def __init__(self, projection: Projection, step: Step, staying: Array) -> None:
        places, ages = projection.places, np.arange(len(projection.grid.ages))
        maps: list[Map] = [Flows(places.widened(staying))]
        for each in (each for _, own in projection.maps(step) for each in own):
            if (
                isinstance(each, Flows)
                and isinstance(last := maps[-1], Flows)
                and not last.transfers
            ):
                maps[-1] = each.after(last.staying)
            else:
                maps.append(each)
        if not isinstance(maps[-1], Flows):
            maps.append(Flows(np.ones(1)))
        self._parts: list[_Routes | _Growth] = []
        for each in maps:
            if isinstance(each, Ageing):  # SurvivalKernel moves the ages
                ages = np.minimum(ages + 1, ages[-1])
            elif isinstance(each, Resizing):
                self._parts.append(_Growth(each, places.shape))
            else:
                after, before = (
                    places.counted if each is end else places.shape[3]
                    for end in (maps[-1], maps[0])
                )
                self._parts.append(_Routes.of(each, places.shape, ages, (after, before)))
        self.has_growth = any(isinstance(part, _Growth) for part in self._parts)

    def forward(self, numbers: Array, sex: int, age: int) -> Array:
        return reduce(lambda x, part: part.forward(x, sex, age), self._parts, numbers)

    def back(self, values: Array, sex: int, age: int) -> Array:
        return reduce(lambda x, part: part.back(x, sex, age), self._parts[::-1], values)

    def matrix(self, sex: int, first_age: int) -> Any:
        """[to, from] over the ages from this one up. With growth kernels, it must be the last."""
        parts = (part.matrix(sex, first_age) for part in self._parts)
        return reduce(lambda first, then: spectra.product(then, first), parts)


class SurvivalKernel:
    """P under the conditions of a year's `steps`. Arrays are [sex, age, mature, cell and stage].

    `staying` [step, ...] is a factor on the survival of those in each state as a step begins.
    """

    def __init__(
        self, projection: Projection, steps: list[Step], staying: Array | None = None
    ) -> None:
        self._model, self.shape = projection.model, steps[0].following.counts().shape
        factors = np.broadcast_to(1.0 if staying is None else staying, (len(steps), *self.shape))
        self._parts = [_StepKernel(projection, *each) for each in zip(steps, factors, strict=True)]
        #: Ages from this one up are solved together: all of them, if they have no growth kernels.
        self._first_old = self.shape[1] - 1 if self._parts[0].has_growth else 0
        self._old: dict[int, Any] = {}
        self._radii: dict[tuple[int, bytes], float] = {}

    def _among_the_old(self, sex: int) -> Any:
        """P as a sparse matrix, over one sex's ages from `_first_old` up."""
        if sex not in self._old:
            ages, states = self.shape[1] - self._first_old, self.shape[2] * self.shape[3]
            older = np.minimum(np.arange(ages) + 1, ages - 1)
            lives = np.r_[np.ones(ages - 1), not self._model.dies_at_max_age]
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
