"""Run one population as individuals and as an integral projection model, and compare the two.

What this module exports is public, and keeps working from one release to the next.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from scenario_spec.errors import InputError
    from scenario_spec.loading import Scenario
    from twinpop.api import compare, ipm, load_scenario, plot, scenarios, simulate
    from twinpop.classroom.handouts import practical
    from twinpop.classroom.mesa_model import MesaModel
    from twinpop.classroom.serving import app
    from twinpop.experiments import optimise, reproduce, sweep
    from twinpop.field_data import fit
    from twinpop.long_jobs import Interrupted
    from twinpop.reopening import SavedRun, load
    from twinpop.research import audit, threshold
    from twinpop.results.analysis import AnalysisResult
    from twinpop.results.audits import AuditResult
    from twinpop.results.base import Result
    from twinpop.results.calibration import CalibrationResult
    from twinpop.results.comparison import ComparisonResult
    from twinpop.results.fits import FitResult
    from twinpop.results.grid import SweepResult
    from twinpop.results.optimum import OptimiseResult
    from twinpop.results.papers import ReproduceResult
    from twinpop.results.projection import IpmResult
    from twinpop.results.simulation import SimulationResult
    from twinpop.results.thresholds import ThresholdResult
    from twinpop.toolkit import analyse, calibrate

# Each is imported on first use, so that a command loads only the libraries that it needs.
_MODULES = {
    "AnalysisResult": "twinpop.results.analysis",
    "AuditResult": "twinpop.results.audits",
    "CalibrationResult": "twinpop.results.calibration",
    "ComparisonResult": "twinpop.results.comparison",
    "FitResult": "twinpop.results.fits",
    "InputError": "scenario_spec.errors",
    "Interrupted": "twinpop.long_jobs",
    "IpmResult": "twinpop.results.projection",
    "MesaModel": "twinpop.classroom.mesa_model",
    "OptimiseResult": "twinpop.results.optimum",
    "ReproduceResult": "twinpop.results.papers",
    "Result": "twinpop.results.base",
    "SavedRun": "twinpop.reopening",
    "Scenario": "scenario_spec.loading",
    "SimulationResult": "twinpop.results.simulation",
    "SweepResult": "twinpop.results.grid",
    "ThresholdResult": "twinpop.results.thresholds",
    "analyse": "twinpop.toolkit",
    "app": "twinpop.classroom.serving",
    "audit": "twinpop.research",
    "calibrate": "twinpop.toolkit",
    "compare": "twinpop.api",
    "fit": "twinpop.field_data",
    "ipm": "twinpop.api",
    "load": "twinpop.reopening",
    "load_scenario": "twinpop.api",
    "optimise": "twinpop.experiments",
    "plot": "twinpop.api",
    "practical": "twinpop.classroom.handouts",
    "reproduce": "twinpop.experiments",
    "scenarios": "twinpop.api",
    "simulate": "twinpop.api",
    "sweep": "twinpop.experiments",
    "threshold": "twinpop.research",
}

if not TYPE_CHECKING:  # or a type checker would take any misspelt name to exist

    def __getattr__(name: str) -> Any:
        if name not in _MODULES:
            raise AttributeError(f"module 'twinpop' has no attribute {name!r}")
        return getattr(import_module(_MODULES[name]), name)


def __dir__() -> list[str]:
    return [*globals(), *_MODULES]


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
