"""Run one population as individuals and as an integral projection model, and compare the two.

What this module exports is public, and keeps working from one release to the next.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from scenario_spec.errors import InputError
from scenario_spec.loading import Scenario
from twinpop.api import compare, ipm, load_scenario, plot, scenarios, simulate
from twinpop.experiments import optimise, reproduce, sweep
from twinpop.long_jobs import Interrupted
from twinpop.research import audit, threshold
from twinpop.results.audits import AuditResult
from twinpop.results.base import Result
from twinpop.results.comparison import ComparisonResult
from twinpop.results.grid import SweepResult
from twinpop.results.optimum import OptimiseResult
from twinpop.results.papers import ReproduceResult
from twinpop.results.projection import IpmResult
from twinpop.results.simulation import SimulationResult
from twinpop.results.thresholds import ThresholdResult

if TYPE_CHECKING:
    from twinpop.classroom.handouts import practical
    from twinpop.classroom.mesa_model import MesaModel
    from twinpop.classroom.serving import app
    from twinpop.field_data import fit
    from twinpop.reopening import SavedRun, load
    from twinpop.results.analysis import AnalysisResult
    from twinpop.results.calibration import CalibrationResult
    from twinpop.results.fits import FitResult
    from twinpop.toolkit import analyse, calibrate

# These are imported on first use, as some bring in libraries that take a second to load.
_ON_FIRST_USE = {
    "AnalysisResult": "twinpop.results.analysis",
    "CalibrationResult": "twinpop.results.calibration",
    "FitResult": "twinpop.results.fits",
    "MesaModel": "twinpop.classroom.mesa_model",
    "SavedRun": "twinpop.reopening",
    "analyse": "twinpop.toolkit",
    "app": "twinpop.classroom.serving",
    "calibrate": "twinpop.toolkit",
    "fit": "twinpop.field_data",
    "load": "twinpop.reopening",
    "practical": "twinpop.classroom.handouts",
}

if not TYPE_CHECKING:  # or a type checker would take any misspelt name to exist

    def __getattr__(name: str) -> Any:
        if name not in _ON_FIRST_USE:
            raise AttributeError(f"module 'twinpop' has no attribute {name!r}")
        return getattr(import_module(_ON_FIRST_USE[name]), name)


def __dir__() -> list[str]:
    return [*globals(), *_ON_FIRST_USE]


__version__ = "1.0.0"
__all__ = [
    "AnalysisResult",
    "AuditResult",
    "CalibrationResult",
    "ComparisonResult",
    "FitResult",
    "InputError",
    "Interrupted",
    "IpmResult",
    "MesaModel",
    "OptimiseResult",
    "ReproduceResult",
    "Result",
    "SavedRun",
    "Scenario",
    "SimulationResult",
    "SweepResult",
    "ThresholdResult",
    "analyse",
    "app",
    "audit",
    "calibrate",
    "compare",
    "fit",
    "ipm",
    "load",
    "load_scenario",
    "optimise",
    "plot",
    "practical",
    "reproduce",
    "scenarios",
    "simulate",
    "sweep",
    "threshold",
]
