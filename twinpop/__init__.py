"""Run one population as individuals and as an integral projection model, and compare the two.

What this module exports is public, and keeps working from one release to the next.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from twinpop.hidden_packages import refuse_hidden_packages

if TYPE_CHECKING:
    from scenario_spec.errors import InputError
    from scenario_spec.file.loading import Scenario
    from twinpop.api.analysis import analyse, calibrate
    from twinpop.api.field_data import fit
    from twinpop.api.research import audit, threshold
    from twinpop.api.runs import compare, ipm, load_scenario, plot, scenarios, simulate
    from twinpop.api.studies import optimise, reproduce, sweep
    from twinpop.classroom.app.serving import app
    from twinpop.classroom.mesa_model import MesaModel
    from twinpop.classroom.practical.handouts import practical
    from twinpop.jobs.long_jobs import Interrupted
    from twinpop.results.analysis.result import AnalysisResult
    from twinpop.results.audits import AuditResult
    from twinpop.results.base import Result
    from twinpop.results.calibration import CalibrationResult
    from twinpop.results.comparison import ComparisonResult
    from twinpop.results.fits import FitResult
    from twinpop.results.optimum import OptimiseResult
    from twinpop.results.papers import ReproduceResult
    from twinpop.results.projection import IpmResult
    from twinpop.results.simulation import SimulationResult
    from twinpop.results.sweep import SweepResult
    from twinpop.results.thresholds import ThresholdResult
    from twinpop.saved_runs.reopening import SavedRun, load

refuse_hidden_packages()

# Each is imported on first use, so that a command loads only the libraries that it needs.
_MODULES = {
    "AnalysisResult": "twinpop.results.analysis.result",
    "AuditResult": "twinpop.results.audits",
    "CalibrationResult": "twinpop.results.calibration",
    "ComparisonResult": "twinpop.results.comparison",
    "FitResult": "twinpop.results.fits",
    "InputError": "scenario_spec.errors",
    "Interrupted": "twinpop.jobs.long_jobs",
    "IpmResult": "twinpop.results.projection",
    "MesaModel": "twinpop.classroom.mesa_model",
    "OptimiseResult": "twinpop.results.optimum",
    "ReproduceResult": "twinpop.results.papers",
    "Result": "twinpop.results.base",
    "SavedRun": "twinpop.saved_runs.reopening",
    "Scenario": "scenario_spec.file.loading",
    "SimulationResult": "twinpop.results.simulation",
    "SweepResult": "twinpop.results.sweep",
    "ThresholdResult": "twinpop.results.thresholds",
    "analyse": "twinpop.api.analysis",
    "app": "twinpop.classroom.app.serving",
    "audit": "twinpop.api.research",
    "calibrate": "twinpop.api.analysis",
    "compare": "twinpop.api.runs",
    "fit": "twinpop.api.field_data",
    "ipm": "twinpop.api.runs",
    "load": "twinpop.saved_runs.reopening",
    "load_scenario": "twinpop.api.runs",
    "optimise": "twinpop.api.studies",
    "plot": "twinpop.api.runs",
    "practical": "twinpop.classroom.practical.handouts",
    "reproduce": "twinpop.api.studies",
    "scenarios": "twinpop.api.runs",
    "simulate": "twinpop.api.runs",
    "sweep": "twinpop.api.studies",
    "threshold": "twinpop.api.research",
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
