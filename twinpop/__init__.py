"""Run one population as individuals and as an integral projection model, and compare the two.

What this module exports is public, and keeps working from one release to the next.
"""

import ast
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from twinpop.hidden_packages import refuse_hidden_packages
from twinpop.versions import __version__ as __version__

if TYPE_CHECKING:
    from scenario_spec.errors import InputError
    from scenario_spec.file.loading import Scenario
    from twinpop.api.analysis import analyse
    from twinpop.api.calibrating import calibrate
    from twinpop.api.field_data import fit, validate
    from twinpop.api.literature import padrino
    from twinpop.api.research import audit, reproduce, threshold
    from twinpop.api.runs import compare, ipm, load_scenario, plot, scenarios, simulate
    from twinpop.api.studies import optimise, regulations, sweep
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
    from twinpop.results.observed import ObservedResult
    from twinpop.results.optimise import OptimiseResult
    from twinpop.results.padrino import PadrinoResult
    from twinpop.results.reference_point import ReferencePointResult
    from twinpop.results.regulations import RegulationsResult
    from twinpop.results.reproduce import ReproduceResult
    from twinpop.results.simulate import SimulationResult
    from twinpop.results.sweep import SweepResult
    from twinpop.results.threshold import ThresholdResult
    from twinpop.results.validate import ValidationResult

refuse_hidden_packages()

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
    "ObservedResult",
    "OptimiseResult",
    "PadrinoResult",
    "ReferencePointResult",
    "RegulationsResult",
    "ReproduceResult",
    "Result",
    "SavedRun",
    "Scenario",
    "SimulationResult",
    "SweepResult",
    "ThresholdResult",
    "ValidationResult",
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
    "padrino",
    "plot",
    "practical",
    "regulations",
    "reproduce",
    "scenarios",
    "simulate",
    "sweep",
    "threshold",
    "validate",
]

# Each export is imported on first use, so that a command loads only the libraries that it needs.
# Its module is read from the imports above, as lazy_loader reads a stub (Scientific Python SPEC 1).
_MODULES = {
    alias.name: str(node.module)
    for node in ast.walk(ast.parse(Path(__file__).read_bytes()))
    if isinstance(node, ast.ImportFrom)
    for alias in node.names
    if alias.name in __all__
}

if not TYPE_CHECKING:  # or a type checker would take any misspelt name to exist

    def __getattr__(name: str) -> Any:
        if name not in _MODULES:
            raise AttributeError(f"module 'twinpop' has no attribute {name!r}")
        return getattr(import_module(_MODULES[name]), name)


def __dir__() -> list[str]:
    return [*globals(), *_MODULES]
