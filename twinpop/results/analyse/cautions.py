"""What a reader of an analysis should be told beside its numbers."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from comparisons.analysis.long_run import Analysis
from comparisons.analysis.ltre import Response
from scenario_spec.environment import listed_values
from twinpop.results.analyse.omissions import omissions
from twinpop.results.notes.replacements import ignored_by_ipm
from twinpop.wording import listed

if TYPE_CHECKING:
    from comparisons.analysis.among_individuals import Measuring


def cautions(
    analysis: Analysis,
    most_saved_states: int,
    measured: "Measuring | None",
    response: Response | None,
) -> Iterator[str]:
    model, mating = analysis.model, analysis.model.mating
    diffuses = np.isfinite(analysis.diffusion.demographic)
    yield from (finding.message for finding in analysis.diagnostics.findings)
    if analysis.own.year.creates_individuals:
        yield (
            "On this mesh survival and growth add up to more than 1, which creates individuals. "
            "Trust none of these numbers; those that it makes impossible are left out."
        )
    yield from omissions(analysis)
    reference = analysis.reference
    if not reference.refined.met_tolerance and model.mesh_bins is None and analysis.run.converged:
        error = reference.mesh_error
        yield (
            "The mesh could not be refined as far as twinpop aims to, and lambda may be out by "
            f"{f'{error:.1g}' if np.isfinite(error) else 'an unknown amount'}. A narrower size "
            "range helps."
        )
    if analysis.sides:
        yield (
            f"There are {analysis.own.year.gamete_ratio:.4g} milt batches to an egg batch, so "
            "growth is at a kink. A change acts through whichever it makes the scarcer, so both "
            f"sides are given; single values are for {analysis.limiting}. Real populations grow "
            "more slowly than on either side."
        )
    if mating is None:
        yield (
            "Recruits come from offspring.number and have no parents, so there is no R0, "
            "reproductive value or elasticity of lambda."
        )
    elif not model.scale_free:
        yield (
            "Life histories, reproductive value and the elasticities of lambda hold the totals at "
            "their long-run values. The chance of extinction is not estimated; `twinpop simulate` "
            "counts extinctions."
        )
    elif (mating.rule != "female" or mating.needs_sire) and diffuses:
        yield "The diffusion estimate of extinction is too low: it ignores any shortage of mates."
    if repeating := [value.name for value in listed_values(model)]:
        yield (
            f"The years listed for {listed(repeating)} repeat in order, so add no chance to "
            "the environmental variance or to extinction. For years that come at random, write "
            '{ values = […], order = "resample" } or { mean = …, sd = … } under [environment].'
        )
    slopes = analysis.own.slopes + analysis.abundance
    if undefined := [slope.dial.name for slope in slopes if np.isnan(slope.sensitivity)]:
        yield (
            f"There is no derivative for {listed(list(dict.fromkeys(undefined)))}. Such a value "
            "is a whole number, or at a jump, or a limit on a mesh that has no edge there."
        )
    if measured:
        yield from measured.left_out
    if response and (stuck := [c.key for c in response.contributions if np.isnan(c.effect)]):
        yield (
            f"No effect is given for {listed(stuck)}: swapped alone, each leaves a scenario that "
            "is invalid or has no such long run. Their part is in the remainder."
        )
    if (states := analysis.own.year.stable.size) > most_saved_states:
        remedy = "Use"
        if analysis.own.year.grid.is_mesh:
            remedy = f"Set mesh.bins for {most_saved_states:,} states or fewer, or use"
        yield (
            f"With {states:,} states, --out does not write the kernels. {remedy} `kernels` in "
            "Python."
        )
    yield from ignored_by_ipm(model)
