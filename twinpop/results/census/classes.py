"""What a run's summary says of its named classes."""

from scenario_spec.model.population import Model
from scenario_spec.records import Array, Records
from twinpop.results.census.yearly import members_by_class
from twinpop.wording import amount, listed


def class_totals(model: Model, run: Records) -> dict[str, Array]:
    """Each class's members by year, as a mean of the replicates."""
    if not model.class_names:
        return {}
    members = members_by_class(model, run).sum(axis=3).mean(axis=0)
    return dict(zip(model.class_names, members.T, strict=True))


def class_lines(totals: dict[str, Array]) -> list[str]:
    last = {name: by_year[-1] for name, by_year in totals.items()}
    least = 1e-6 * sum(last.values())
    members = [f"{amount(n) if n > least else 'none'} in `{name}`" for name, n in last.items()]
    return [f"The last census has on average {listed(members)}."] * bool(members)
