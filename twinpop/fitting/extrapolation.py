"""How much of a fitted scenario's brood comes from sizes beyond its data."""

from comparisons.analysis.calibration import steady_value
from ipm_reference.analysis.extrapolation import shares_beyond
from ipm_reference.solve.refining import solve
from ipm_reference.solve.solution import Start
from scenario_spec.errors import InputError
from scenario_spec.file.loading import Scenario, load_model
from twinpop.wording import percent

_BINS = 128
_NOTABLE = 0.05


def brood_beyond_data(scenario: Scenario) -> float | None:
    """Its share in the long run, at the first-year survival that makes λ 1; None if none does."""
    try:
        survival = steady_value(scenario, "first_year_survival")
        model = load_model(scenario, {"first_year_survival": survival, "mesh.bins": _BINS})
        assert model.size and model.size.observed
        return float(shares_beyond(solve(model, Start()).long_run, model.size.observed[1])[1])
    except InputError:
        return None


def beyond_notes(scenario: Scenario, share: float | None) -> list[str]:
    if share is None or share < _NOTABLE:
        return []
    assert scenario._model.size and scenario._model.size.observed
    largest = f"{scenario._model.size.observed[1]:.3g}"
    return [
        f"Beyond the data: in a steady population, {percent(share)} of the brood would come from "
        f"individuals larger than any that was measured ({largest}), whose rates are "
        f"extrapolated. --cap brood={largest} holds their broods level, and `twinpop ipm` says how "
        "far lambda moves."
    ]
