"""Sentences on the founders: how many there are, and where they may mislead."""

import numpy as np

from ipm_reference.solve.founders import model_sizes
from ipm_reference.solve.long_run import find_long_run
from ipm_reference.solve.solution import Solution
from scenario_spec.data.measured_founders import Measured
from scenario_spec.environment import listed_values, year_names, years_vary
from scenario_spec.errors import InputError
from scenario_spec.model.processes import Move
from scenario_spec.model.rates import SEXES
from twinpop.labels import count_unit
from twinpop.results.notes import varying_years
from twinpop.wording import amount


def founders_line(solution: Solution) -> str:
    adults, scale = solution.founders * solution.adult_share, solution.model.scale
    exact = solution.start.adults is not None or solution.adult_share > 1 - 1e-9
    number = f"{adults:,.0f}" if exact or adults >= 10 else f"{adults:.2g}"
    origin = "" if solution.start.origin is None else " as measured"
    if solution.start.origin == "fished":
        changes = year_names(solution.model) & solution.model.reads or listed_values(solution.model)
        origin = " from the harvested population" + " that year 0's rates lead to" * bool(changes)
    founders = f"{solution.founders:,.0f} founders{origin}"
    line = f"Of {founders}, {'' if exact else 'about '}{number} are adults."
    if solution.model.maturity_size is None and solution.model.maturity_probability is None:
        line = (
            f"There are {founders}. The scenario has no rule of maturity, so all"
            f"{' with a size' * bool(solution.model.stages)} count as adults."
        )
    ways = (way for move in solution.model.processes(Move) for way in move.routes.ways)
    for origin, _, to in (way.name.partition(" to ") for way in ways if not way.chance.always(0)):
        line += f" {origin.capitalize()}s may turn {to}." * (origin in SEXES)
    return line if scale == 1 else f"{line} Results are in {count_unit(solution.model)}."


def start_notes(solution: Solution) -> list[str]:
    """Cautions on the founders, and on listed years that repeat within the run."""
    notes, run = [], solution.unharvested
    if not run.converged:
        notes.append(
            "The unharvested population has no stable structure; runs start from its last "
            "year found."
        )
    barren = run.only_survivors or run.growth_rate == 0
    if barren and years_vary(solution.model) and solution.start.origin is None:
        notes.append(
            "The founders have the structure of the mean environment, in which breeders do not "
            "last, so may be unlike a real population's. --start takes a file of measured ones."
        )
    if solution.collapses_at_start and solution.start.n0 is None and solution.start.adults is None:
        notes.append(
            "This harvest leads to collapse, so the population has a structure but no size. The "
            f"run starts from {solution.founders:,.0f}: give today's number with --n0 or --adults."
        )
    notes += filter(None, [_far_from_equilibrium(solution), _sizes_replaced(solution)])
    return notes + varying_years.repeat_notes(solution.model, solution.start.years)


def _sizes_replaced(solution: Solution) -> str:
    measured = solution.start.origin
    if not isinstance(measured, Measured) or solution.grid.rule != "cohorts":
        return ""
    used = model_sizes(solution.unharvested, measured)
    if np.allclose(used, measured.size, rtol=1e-3, atol=0):
        return ""
    worst = np.abs(used - measured.size).argmax()
    return (
        "The measured sizes are not used: with fixed growth and a fixed size at birth, each age "
        f"has one size, which replaces them. The largest change is from {measured.size[worst]:g} "
        f"to {used[worst]:.4g}. To keep them, give offspring.size a distribution with a spread."
    )


def _far_from_equilibrium(solution: Solution) -> str:
    model, unharvested = solution.model, solution.unharvested
    level = unharvested.state.total * model.scale
    far = abs(solution.founders / level - 1) > 0.2 if unharvested.at_equilibrium else False
    if not far or solution.start.origin is not None:
        return ""
    when = ["without harvest"] * bool(model.harvest)
    when += ["at year 0's rates"] * bool(year_names(model) & model.reads)
    when += ["in the mean environment"] * years_vary(model)
    equilibrium = " ".join([f"equilibrium of {amount(level)} individuals", *when])
    try:  # there may be another equilibrium, or none, within reach of these founders
        reached = solution.long_run
        if model.harvest or year_names(model) & model.reads:
            reached = find_long_run(unharvested.projection, solution.first_census)
    except InputError:
        return f"The founders are far from this scenario's {equilibrium}."
    if reached.at_equilibrium and abs(reached.state.total * model.scale / level - 1) > 0.2:
        if not reached.cycles:
            return (
                f"The founders do not reach this scenario's {equilibrium}, but another, of "
                f"{amount(reached.state.total * model.scale)}."
            )
    elif not reached.at_equilibrium and reached.growth_rate < 1:
        cause = "few to sustain it (an Allee effect)" if solution.founders < level else "many"
        return (
            f"In the IPM the population dies out from {solution.founders:,.0f} founders, who are "
            f"too {cause}. It does not reach this scenario's {equilibrium}."
        )
    return (
        f"The founders are far from this scenario's {equilibrium}. For a population of another "
        "size, change its own parameter or individuals.scale."
    )
