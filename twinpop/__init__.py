"""Run one population as individuals and as an integral projection model, and compare the two.

What this module exports is public, and keeps working from one release to the next.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from twinpop.versions import __version__ as __version__

if TYPE_CHECKING:
    from scenario_spec.errors import InputError
    from scenario_spec.file.loading import Scenario
    from twinpop.api.analysis import analyse, calibrate
    from twinpop.api.field_data import fit
    from twinpop.api.research import audit, reproduce, threshold
    from twinpop.api.runs import compare, ipm, load_scenario, plot, scenarios, simulate
    from twinpop.api.studies import optimise, sweep
    from twinpop.classroom.app.serving import app
    from twinpop.classroom.mesa_model import MesaModel
    from twinpop.classroom.practical.handouts import practical
    from twinpop.jobs.long_jobs import Interrupted
    from twinpop.reopening import SavedRun, load
    from twinpop.results.analyse.result import AnalysisResult
    from twinpop.results.audit import AuditResult
    from twinpop.results.base import Result
    from twinpop.results.calibrate import CalibrationResult
    from twinpop.results.compare import ComparisonResult
    from twinpop.results.fit import FitResult
    from twinpop.results.ipm import IpmResult
    from twinpop.results.optimise import OptimiseResult
    from twinpop.results.reproduce import ReproduceResult
    from twinpop.results.simulate import SimulationResult
    from twinpop.results.sweep import SweepResult
    from twinpop.results.threshold import ThresholdResult

# Each is imported on first use, so that a command loads only the libraries that it needs.
_MODULES = {
    "AnalysisResult": "twinpop.results.analyse.result",
    "AuditResult": "twinpop.results.audit",
    "CalibrationResult": "twinpop.results.calibrate",
    "ComparisonResult": "twinpop.results.compare",
    "FitResult": "twinpop.results.fit",
    "InputError": "scenario_spec.errors",
    "Interrupted": "twinpop.jobs.long_jobs",
    "IpmResult": "twinpop.results.ipm",
    "MesaModel": "twinpop.classroom.mesa_model",
    "OptimiseResult": "twinpop.results.optimise",
    "ReproduceResult": "twinpop.results.reproduce",
    "Result": "twinpop.results.base",
    "SavedRun": "twinpop.reopening",
    "Scenario": "scenario_spec.file.loading",
    "SimulationResult": "twinpop.results.simulate",
    "SweepResult": "twinpop.results.sweep",
    "ThresholdResult": "twinpop.results.threshold",
    "analyse": "twinpop.api.analysis",
    "app": "twinpop.classroom.app.serving",
    "audit": "twinpop.api.research",
    "calibrate": "twinpop.api.analysis",
    "compare": "twinpop.api.runs",
    "fit": "twinpop.api.field_data",
    "ipm": "twinpop.api.runs",
    "load": "twinpop.reopening",
    "load_scenario": "twinpop.api.runs",
    "optimise": "twinpop.api.studies",
    "plot": "twinpop.api.runs",
    "practical": "twinpop.classroom.practical.handouts",
    "reproduce": "twinpop.api.research",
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
