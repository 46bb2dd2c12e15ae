"""P, the kernel of a year's survival and growth, in a form whose equations can be solved.

Since everybody ages by one year, (λI − P)x = b is solved one age at a time. Only the oldest class,
which leads back to itself, needs an LU factorisation. Each sex is a *group* that is solved apart,
unless some change sex: then both are one group.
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


def _grouped(values: Array, joint: int) -> Array:
    """A copy of [sex, age, kind, place] as [group, age, state], with `joint` sexes in a group.

    States are ordered [place, sex, kind], which keeps a narrow kernel banded.
    """
    split = values.reshape(-1, joint, *values.shape[1:]).transpose(0, 2, 4, 1, 3)
    return split.copy().reshape(*split.shape[:2], -1)


@dataclass(frozen=True)
class _Routes:
    """A sparse matrix for each group and age, all with their entries at [`to`, `source`]."""

    to: Array
    source: Array
    chances: Array
    shape: tuple[int, int]

    @staticmethod
    def of(
        flows: Flows, shape: tuple[int, ...], joint: int, ages: Array, ends: tuple[int, int]
    ) -> "_Routes":
        """From flows among states of that shape, keeping so many places after them and before.

        A group has `joint` sexes. `ages` is each age class's as it meets the flows, which is the
        next after a birthday.
        """
        width = joint * shape[2]
        states = np.arange(shape[3] * width).reshape(shape[3], joint, shape[2]).transpose(1, 2, 0)
        states = np.broadcast_to(states, (shape[0], *shape[2:]))
        everyone = Block(slice(None), slice(None))
        parts = []
        for source, target, chance in (
            Transfer(everyone, everyone, flows.staying),
            *flows.transfers,
        ):
            to, at = np.broadcast_arrays(
                *(states[b.sexes, b.kinds, b.places] for b in (target, source))
            )
            chances = np.zeros((*shape[:2], *to.shape[1:]))
            chances[source.sexes] = chance
            if joint > 1:
                chances = chances[source.sexes].swapaxes(0, 1)[None]
            by_age = chances[:, ages].reshape(len(chances), len(ages), -1)
            parts.append((to[:joint].ravel(), at[:joint].ravel(), by_age))
        to, at, chances = (np.concatenate(each, axis=-1) for each in zip(*parts, strict=True))
        rows, columns = (places * width for places in ends)
        kept = (to < rows) & (at < columns) & chances.any(axis=(0, 1))
        return _Routes(to[kept], at[kept], chances[..., kept], (rows, columns))

    def forward(self, numbers: Array, group: int, age: int) -> Array:
        return np.bincount(self.to, self.chances[group, age] * numbers[self.source], self.shape[0])

    def back(self, values: Array, group: int, age: int) -> Array:
        return np.bincount(self.source, self.chances[group, age] * values[self.to], self.shape[1])

    def matrix(self, group: int, first_age: int) -> Any:
        """Block diagonal, over the ages from this one up."""
        chances = self.chances[group, first_age:]
        blocks, (rows, columns) = np.arange(len(chances))[:, None], self.shape
        places = (blocks * rows + self.to).ravel(), (blocks * columns + self.source).ravel()
        return sparse.csr_array(
            (chances.ravel(), places), shape=(len(chances) * rows, len(chances) * columns)
        )


class _Growth:
    """The growth kernels, within a group and age."""

    def __init__(self, resizing: Resizing, shape: tuple[int, ...], joint: int) -> None:
        members, self._kernels = zip(*resizing.kernels(), strict=True)
        self._kernel_of = _grouped(np.argmax(members, axis=0)[..., None], joint)
        self._kinds = joint * shape[2]
        self._sized = resizing.cells * self._kinds
        self._others = shape[3] * self._kinds - self._sized

    def _growing(self, group: int, age: int) -> list[tuple[slice, Any]]:
        """For each kind, its cells among the states, and its kernel [from, to]."""
        return [
            (slice(kind, self._sized, self._kinds), self._kernels[k])
            for kind, k in enumerate(self._kernel_of[group, age])
        ]

    def forward(self, numbers: Array, group: int, age: int) -> Array:
        for cells, kernel in self._growing(group, age):
            numbers[cells] = numbers[cells] @ kernel.quick
        return numbers

    def back(self, values: Array, group: int, age: int) -> Array:
        for cells, kernel in self._growing(group, age):
            values[cells] = kernel.quick @ values[cells]
        return values

    def matrix(self, group: int, last_age: int) -> Any:
        sized = sum(
            sparse.kron(spectra.pruned(kernel.to).T, np.diag(only), "csr")
            for only, (_, kernel) in zip(
                np.eye(self._kinds), self._growing(group, last_age), strict=True
            )
        )
        return sparse.block_diag([sized, sparse.identity(self._others)], "csr")


class _StepKernel:
    """One step's P within a group and age, as the product of its operators' maps.

    States are in the order of `_grouped`.
    """

    def __init__(self, projection: Projection, step: Step, staying: Array, joint: int) -> None:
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
                self._parts.append(_Growth(each, places.shape, joint))
            else:
                after, before = (
                    places.counted if each is end else places.shape[3]
                    for end in (maps[-1], maps[0])
                )
                self._parts.append(_Routes.of(each, places.shape, joint, ages, (after, before)))
        self.has_growth = any(isinstance(part, _Growth) for part in self._parts)

    def forward(self, numbers: Array, group: int, age: int) -> Array:
        return reduce(lambda x, part: part.forward(x, group, age), self._parts, numbers)

    def back(self, values: Array, group: int, age: int) -> Array:
        return reduce(lambda x, part: part.back(x, group, age), self._parts[::-1], values)

    def matrix(self, group: int, first_age: int) -> Any:
        """[to, from] over the ages from this one up. With growth kernels, it must be the last."""
        parts = (part.matrix(group, first_age) for part in self._parts)
        return reduce(lambda first, then: spectra.product(then, first), parts)


class SurvivalKernel:
    """P under the conditions of a year's `steps`. Arrays are [sex, age, kind, cell and stage].

    `staying` [step, ...] is a factor on the survival of those in each state as a step begins.
    """

    def __init__(
        self, projection: Projection, steps: list[Step], staying: Array | None = None
    ) -> None:
        self._model, self.shape = projection.model, steps[0].following.counts().shape
        factors = np.broadcast_to(1.0 if staying is None else staying, (len(steps), *self.shape))
        self._joint = self.shape[0] if self._model.changes_sex else 1
        self._parts = [
            _StepKernel(projection, step, factor, self._joint)
            for step, factor in zip(steps, factors, strict=True)
        ]
        #: Ages from this one up are solved together: all of them, if they have no growth kernels.
        self._first_old = self.shape[1] - 1 if self._parts[0].has_growth else 0
        self._old: dict[int, Any] = {}
        self._radii: dict[tuple[int, bytes], float] = {}

    def _among_the_old(self, group: int) -> Any:
        """P as a sparse matrix, over one group's ages from `_first_old` up."""
        if group not in self._old:
            ages, states = (
                self.shape[1] - self._first_old,
                self._joint * self.shape[2] * self.shape[3],
            )
            older = np.minimum(np.arange(ages) + 1, ages - 1)
            lives = np.r_[np.ones(ages - 1), not self._model.dies_at_max_age]
            ageing = sparse.csr_array((lives, (older, np.arange(ages))), shape=(ages, ages))
            matrix = sparse.kron(ageing, sparse.identity(states), "csr")
            if lives.any():
                steps = (part.matrix(group, self._first_old) for part in self._parts)
                matrix = matrix @ reduce(lambda first, then: spectra.product(then, first), steps)
            self._old[group] = spectra.pruned(matrix)
        return self._old[group]

    def _ordered(self, values: Array) -> Array:
        return _grouped(values, self._joint)

    def _unordered(self, values: Array) -> Array:
        split = values.reshape(*values.shape[:2], self.shape[3], self._joint, self.shape[2])
        return split.transpose(0, 3, 1, 4, 2).reshape(self.shape)

    def _forward(self, numbers: Array, group: int, age: int) -> Array:
        return reduce(lambda x, part: part.forward(x, group, age), self._parts, numbers)

    def _back(self, values: Array, group: int, age: int) -> Array:
        return reduce(lambda x, part: part.back(x, group, age), self._parts[::-1], values)

    def resolvent(
        self, rate: float, among: Array | None = None, back: bool = False
    ) -> Callable[[Array], Array]:
        """(rate·I − P)⁻¹, or with `back` its transpose.

        A result that is negative, or not finite, shows that some of those concerned decline more
        slowly than `rate`.

        Args:
            rate: The λ in the equation.
            among: The states to keep; by default all. None of the others may lead to them.
            back: Whether to take values back in time, rather than numbers forward.
        """
        first = self._first_old
        masks = self._ordered(np.ones(self.shape, bool) if among is None else among)
        olds = [np.flatnonzero(kept[first:]) for kept in masks]
        solvers = [
            spectra.shifted_solver(self._among_the_old(group)[old][:, old], rate)
            for group, old in enumerate(olds)
        ]

        @np.errstate(all="ignore")
        def apply(target: Array) -> Array:
            found = self._ordered(target) * masks
            for group, (x, kept, old) in enumerate(zip(found, masks, olds, strict=True)):
                for age in range(0 if back else first):
                    x[age] /= rate
                    x[age + 1] += self._forward(x[age], group, age) * kept[age + 1]
                x[first:].flat[old] = solvers[group](x[first:].ravel()[old], back)
                for age in reversed(range(first if back else 0)):
                    x[age] = (x[age] + self._back(x[age + 1], group, age)) * kept[age] / rate
            return self._unordered(found)

        return apply

    def radius(self, among: Array) -> float:
        """The spectral radius of P among some states: their slowest decline."""
        radii = []
        for group, kept in enumerate(self._ordered(among)):
            old = np.flatnonzero(kept[self._first_old :])
            if (key := (group, old.tobytes())) not in self._radii:
                self._radii[key] = spectra.perron_root(self._among_the_old(group)[old][:, old])
            radii.append(self._radii[key])
        return max(radii)

    def immortal(self) -> Array:
        """Whether an animal in each state is sure to return to it for ever."""
        found = self._ordered(np.zeros(self.shape, bool))
        for group, marks in enumerate(found):
            marks[self._first_old :].flat[:] = spectra.recurrent(self._among_the_old(group))
        return self._unordered(found)

    def reached_from(self, marked: Array) -> Array:
        """Whether an animal that is in a marked state at a yearly census may come to each state."""
        found, first = self._ordered(marked), self._first_old
        for group, marks in enumerate(found):
            for age in range(first):
                marks[age + 1] |= self._forward(marks[age], group, age) > 0
            marks[first:].flat[:] = spectra.reachable(
                self._among_the_old(group), marks[first:].ravel()
            )
        return self._unordered(found)

    def leading_to(self, marked: Array) -> Array:
        """Whether an animal in each state at a yearly census may come to a marked one.

        `marked` is [step, ...], for the start of each of the year's steps or for the first alone.
        """
        (*earlier, found), first = map(self._ordered, marked), self._first_old
        for group, marks in enumerate(found):
            for part, then in list(zip(self._parts, earlier, strict=False))[::-1]:
                if marks.any():
                    marks[:] = [part.back(x, group, age) > 0 for age, x in enumerate(marks)]
                marks |= then[group]
            matrix = self._among_the_old(group).T
            marks[first:].flat[:] = spectra.reachable(matrix, marks[first:].ravel())
            for age in reversed(range(first)):
                marks[age] |= self._back(marks[age + 1], group, age) > 0
        return self._unordered(found)
