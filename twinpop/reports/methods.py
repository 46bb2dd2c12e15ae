"""What a paper needs of a run: a methods paragraph, its references, and how to repeat it."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from scenario_spec.file.loading import Scenario, built_ins, load
from scenario_spec.file.schema import DESCRIPTIONS
from scenario_spec.model.population import Model
from scenario_spec.model.states import has_named_states
from twinpop.labels import key_name
from twinpop.versions import __version__, versions
from twinpop.wording import counted, harvest_rule, listed

#: Each is listed under a paragraph that cites it in these words.
REFERENCES = {
    "Caswell 2001": "Caswell, H. 2001. Matrix Population Models: Construction, Analysis, and "
    "Interpretation, 2nd edition. Sinauer.",
    "Clopper and Pearson 1934": "Clopper, C. J. and Pearson, E. S. 1934. The use of confidence or "
    "fiducial limits illustrated in the case of the binomial. Biometrika 26:404–413. "
    "doi:10.1093/biomet/26.4.404",
    "Easterling et al. 2000": "Easterling, M. R., Ellner, S. P. and Dixon, P. M. 2000. "
    "Size-specific sensitivity: applying a new structured population model. Ecology 81:694–708.",
    "Ellner et al. 2016": "Ellner, S. P., Childs, D. Z. and Rees, M. 2016. Data-driven Modelling "
    "of Structured Populations. Springer. doi:10.1007/978-3-319-28893-2",
    "Lam et al. 2015": "Lam, S. K., Pitrou, A. and Seibert, S. 2015. Numba: a LLVM-based Python "
    "JIT compiler. Proceedings of the Second Workshop on the LLVM Compiler Infrastructure in HPC. "
    "doi:10.1145/2833157.2833162",
    "Levin et al. 2022": "Levin et al. 2022. The PADRINO database. doi:10.1111/2041-210X.13910",
    "Seabold and Perktold 2010": "Seabold, S. and Perktold, J. 2010. statsmodels: econometric and "
    "statistical modeling with Python. Proceedings of the 9th Python in Science Conference.",
}
#: For a result's own sentences.
IPM = "an integral projection model (IPM; Easterling et al. 2000; Ellner et al. 2016)"
INDIVIDUALS = "an individual-based model compiled with Numba (Lam et al. 2015)"
_LIBRARIES = {"python": "Python", "numpy": "NumPy", "scipy": "SciPy", "numba": "Numba"}


@dataclass(frozen=True)
class Repeat:
    """How to repeat a run from its folder.

    Attributes:
        line: For a terminal; empty if only Python can give its arguments.
    """

    command: str
    line: str
    in_python: str
    advice: str


def paragraph(method: str, scenario: Scenario | None) -> tuple[str, list[str]]:
    """The paragraph, around a result's own `method`; and the references that it cites."""
    libraries = listed([f"{name} {versions()[key]}" for key, name in _LIBRARIES.items()])
    opening = f"We used twinpop {__version__}, with {libraries}."
    text = " ".join([opening, *(_of_scenario(scenario) if scenario else []), method])
    software = f"The twinpop contributors. twinpop, version {__version__}. Computer software."
    return text, [*(full for cited, full in REFERENCES.items() if cited in text), software]


def versions_line() -> str:
    return ", ".join(f"{name} {version}" for name, version in versions().items())


def _of_scenario(scenario: Scenario) -> Iterator[str]:
    model = scenario._model
    yield _of_model(model)
    if model.origin in built_ins():  # whose source must not be credited with what was changed
        keys = _differing(load(model.origin)._tables, scenario._tables)
        names = [f"the {key_name(model, key)}" for key in keys if not key.startswith(DESCRIPTIONS)]
        if names:
            yield f"From twinpop's built-in version of it, we changed {listed(names)}."
    if model.harvest:
        yield f"Unless varied, its harvest is as follows. {harvest_rule(model)}"


def _differing(first: Any, second: Any, key: str = "") -> Iterator[str]:
    if isinstance(first or {}, dict) and isinstance(second or {}, dict) and (first or second):
        first, second = first or {}, second or {}
        for name in first | second:
            yield from _differing(first.get(name), second.get(name), f"{key}.{name}".lstrip("."))
    elif first != second:
        yield key


def _of_model(model: Model) -> str:
    parts = ["two sexes" if model.sexes == 2 else "one sex"]
    if has_named_states(model):
        parts.append(counted(len(model.states), "state"))
    elif size := model.size:
        parts.append(f"sizes from {size.min:.4g} to {size.max:.4g} {size.unit}".rstrip())
    if model.max_age is not None:
        parts.append(f"ages from {model.first_age} to {model.max_age}")
    parts += [f"the classes {listed(list(model.class_names))}"] * bool(model.class_names)
    parts += [f"a discrete stage ({name})" for name in model.stages]
    parts += ["density dependence"] * model.density_dependent
    parts += ["rates that vary among years"] * bool(model.environment)
    steps = model.steps_per_year
    parts.append("a yearly time step" if steps == 1 else f"{steps} time steps a year")
    source = f" (source: {model.source})" * bool(model.source)
    return f"The model “{model.name}”{source} had {listed(parts)}."
