"""Run one population as individuals and as an integral projection model, and compare the two.

What this module exports is public, and keeps working from one release to the next.
"""

from importlib import import_module
from typing import Any

from scenario_spec.errors import InputError
from scenario_spec.loading import Scenario
from twinpop.api import compare, ipm, load_scenario, plot, scenarios, simulate
from twinpop.experiments import optimise, reproduce, sweep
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

# These are imported on first use, as some bring in libraries that take a second to load.
_ON_FIRST_USE = {
    "AnalysisResult": "twinpop.results.analysis",
    "CalibrationResult": "twinpop.results.calibration",
    "analyse": "twinpop.toolkit",
    "calibrate": "twinpop.toolkit",
    "FitResult": "twinpop.results.fits",
    "MesaModel": "twinpop.classroom.mesa_model",
    "app": "twinpop.classroom.serving",
    "fit": "twinpop.field_data",
    "load": "twinpop.reopening",
    "practical": "twinpop.classroom.handouts",
}


def __getattr__(name: str) -> Any:
    if name not in _ON_FIRST_USE:
        raise AttributeError(f"module 'twinpop' has no attribute {name!r}")
    return getattr(import_module(_ON_FIRST_USE[name]), name)


def __dir__() -> list[str]:
    return [*globals(), *_ON_FIRST_USE]


__version__ = "0.1.0"
__all__ = [
    "AuditResult",
    "ComparisonResult",
    "InputError",
    "IpmResult",
    "OptimiseResult",
    "ReproduceResult",
    "Result",
    "Scenario",
    "SimulationResult",
    "SweepResult",
    "ThresholdResult",
    "audit",
    "compare",
    "ipm",
    "load_scenario",
    "optimise",
    "plot",
    "reproduce",
    "scenarios",
    "simulate",
    "sweep",
    "threshold",
]
