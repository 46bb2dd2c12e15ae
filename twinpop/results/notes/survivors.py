"""Words for a long run that holds only animals that leave no young."""

from ipm_reference.solve.long_run import LongRun
from scenario_spec.environment import years_vary
from scenario_spec.model.rates import FEMALE
from twinpop.wording import percent


def _survivors(run: LongRun) -> str:
    """Who they are."""
    if not run.breeders:
        return "animals that leave no young"
    if run.state.counts()[FEMALE].sum() < 1e-6 * run.state.total:
        return "males that outlast the females"
    return "animals that no longer breed, or never will"


def breeders_sentence(run: LongRun) -> str:
    """Whose growth λ is, where that needs saying; to follow a sentence that gives it."""
    if not run.only_survivors:
        return ""
    opening = f" That is only the survival of {_survivors(run)}"
    if not run.breeders:
        return f"{opening}."
    rate = run.breeders.growth_rate
    return f"{opening}: the breeders shrink by {percent(1 - rate)} a year (lambda = {rate:.6f})."


def survivors_note(run: LongRun) -> str:
    setting = "mean environment's long run" if years_vary(run.projection.model) else "long run"
    note = f"The {setting} holds only animals that leave no young, and lambda is their survival."
    if not run.breeders:
        return note
    return f"{note} For whether the population can replace itself, read the breeders' lambda."
