"""The first rows of a replicate: its founders."""

from typing import NamedTuple

import numpy as np

from abm import layout
from abm.compiler.jit import compiled, i64, inlined
from abm.layout import BLOCK, DRAW, Population, Program, Rules, Work
from abm.processes import moves
from abm.processes.recruitment import begin_lives
from abm.random import draws
from scenario_spec.model.population import Model
from scenario_spec.records import Array, Founders

_GUIDE_STEPS = 1 << 14
_AGE, _MATURE, _SMALLEST, _LARGEST, _LABEL, _TRAIT_MEAN, _TRAIT_SD = range(1, 8)


class FounderTable(NamedTuple):
    """The founders' distribution, as a table for sampling by its inverse CDF.

    A kind is one row of `Founders`. Kinds are sorted by group, which is 2·sex + mature.

    Attributes:
        kinds: [kind, column]: group plus the cumulative share within it, then _AGE and the rest.
        guide: For evenly spaced values of that first column, a kind at or before each.
        shares: [sex, mature].
        number: Founders in all.
        adults: How many are mature, or −1 to draw that number.
        exact: Whether to sample systematically, so that each kind gets just its share.
        selected: The trait whose mean and sd are the last two columns of `kinds`, or −1.
    """

    kinds: Array
    guide: Array
    shares: Array
    number: float
    adults: float
    exact: bool
    selected: int


def ready_to_draw(model: Model, founders: Founders, real: type) -> FounderTable:
    stage = np.full(len(founders.sex), -1) if founders.stage is None else founders.stage
    group = 2 * founders.sex + (founders.mature & (stage < 0))
    # With `maturation_cv`, founders mature anew, each at its own size.
    marks = founders.mature.astype(np.uint8) * (not model.departures.maturation_cv)
    for place, each in enumerate(model.classes):
        if each.stage:  # those in it are marked, to be moved there
            members = (founders.sex == each.sex) & (stage == model.stages.index(each.stage))
            marks[members] += moves.MARK * (place + 1)
    shares = np.bincount(group, founders.share, minlength=4)
    order = np.argsort(group, kind="stable")
    running = np.empty(len(order))
    for present in np.unique(group):
        members = group[order] == present
        within = np.cumsum(founders.share[order][members])
        running[members] = present + within / within[-1]
    # Sizes stay below the upper edge when rounded, as that may be the size at maturity.
    largest = np.nextafter(founders.largest.astype(real), founders.smallest.astype(real))
    slot, *moments = founders.selected or (-1,)
    label = np.zeros(len(order)) if founders.label is None else founders.label
    columns = np.column_stack([founders.age, marks, founders.smallest, largest, label, *moments])
    guide = np.searchsorted(running, np.arange(4 * _GUIDE_STEPS + 1) / _GUIDE_STEPS, side="left")
    return FounderTable(
        np.column_stack([running, columns[order]]),
        guide.astype(np.uint32),
        (shares / shares.sum()).reshape(2, 2),
        float(founders.number),
        -1.0 if founders.adults is None else float(founders.adults),
        bool(founders.exact),
        i64(slot),
    )


@compiled
def count_founders(rules: Rules, work: Work, table: FounderTable) -> None:
    draws.open_stream(rules, work, i64(2 * layout.FOUND), i64(-1))
    shares, number, adults = table.shares, draws.rounded_at_random(work, table.number), table.adults
    if table.exact:
        for sex, is_mature in np.ndindex(2, 2):
            work.arriving[sex, is_mature] = np.floor(number * shares[sex, is_mature] + 0.5)
        return
    if adults < 0:
        adults = draws.binomial(work, number, shares[0, 1] + shares[1, 1])
    for is_mature in range(2):
        count = adults if is_mature else max(number - adults, 0.0)
        both = shares[0, is_mature] + shares[1, is_mature]
        females = draws.binomial(work, count, shares[0, is_mature] / both) if both > 0 else 0.0
        work.arriving[0, is_mature] = females
        work.arriving[1, is_mature] = count - females if both > 0 else 0.0


@compiled
def add_founders(
    rules: Rules, work: Work, population: Population, table: FounderTable, program: Program
) -> None:
    """Add one sex's founders to its first table. Those marked for another are moved afterwards."""
    sex, kinds, rows = program.sex, table.kinds, work.rows
    for is_mature in range(2):
        group = 2 * sex + is_mature
        start = work.count[sex]
        stop = start + i64(work.arriving[sex, is_mature])
        kind, left = i64(table.guide[group * _GUIDE_STEPS]) - 1, i64(0)
        for first in range(start, stop, BLOCK):
            n = min(BLOCK, stop - first)
            draws.open_stream(rules, work, program.stream, first)
            draws.uniforms(work, n)
            if table.exact or stop - start < 2 * len(kinds):
                _pick_kinds(work, table, group, first - start, stop - start, n)
            else:
                kind, left = _deal_kinds(work, kinds, group, kind, left, stop - first, n)
            size, age = population.size[sex][first:], population.age[sex][first:]
            mature, draw = population.mature[sex][first:], work.registers[DRAW]
            for i in range(n):
                smallest, largest = kinds[rows[i], _SMALLEST], kinds[rows[i], _LARGEST]
                size[i] = smallest + (largest - smallest) * draw[i]
                age[i], mature[i] = kinds[rows[i], _AGE], kinds[rows[i], _MATURE]
            for i in range(n if rules.labels else 0):
                population.label[sex, first + i] = kinds[rows[i], _LABEL]
            begin_lives(rules, work, population, program, first, n, i64(-1))
            for i in range(n if table.selected >= 0 else 0):
                traits, row = population.traits[sex, first + i], kinds[rows[i]]
                traits[table.selected] = row[_TRAIT_MEAN] + row[_TRAIT_SD] * traits[table.selected]
        work.count[sex] = stop


@inlined
def _pick_kinds(work: Work, table: FounderTable, group: int, done: int, count: int, n: int) -> None:
    """Put in `work.rows` a kind for each of n founders, after `done` of the group's `count`."""
    for i in range(n):
        share = (done + i + 0.5) / count if table.exact else draws.uniform(work)
        place = group + max(share, 1e-15)
        kind = np.uint64(table.guide[np.uint32(place * _GUIDE_STEPS)])
        while table.kinds[kind, 0] < place:
            kind += np.uint64(1)
        work.rows[i] = kind


@inlined
def _deal_kinds(
    work: Work, kinds: Array, group: int, kind: int, left: int, to_come: int, n: int
) -> tuple[int, int]:
    """As `_pick_kinds` for many founders: a multinomial draw, by one binomial for each kind.

    `left` are still due of `kind`, among the group's founders `to_come`. Return the next such pair.
    """
    for i in range(n):
        while left == 0:
            kind += 1
            before = max(kinds[kind - 1, 0] if kind else 0.0, group)
            chance = (kinds[kind, 0] - before) / (group + 1 - before)
            left = i64(draws.binomial(work, float(to_come - i), chance))
        work.rows[i] = kind
        left -= 1
    return kind, left
