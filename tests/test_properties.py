"""What must hold of any formula."""

import contextlib
import sys

import numpy as np
import pytest
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st

import twinpop
from abm import layout
from abm.plan import Plan
from scenario_spec.file.loading import load, load_model
from scenario_spec.formulas import evaluation
from scenario_spec.formulas.language import FormulaError, operands_first, parse
from tests import strategies
from tests.abm.compiler.test_formulas import interpret
from tests.helpers import run

seeded = settings(
    derandomize=True, database=None, deadline=None, suppress_health_check=list(HealthCheck)
)
_PIECES = [
    *"()+-*/^,<>=!' .\0é²[]\"\\\n",
    "**",
    "1",
    "2e",
    "size",
    "exp(",
    "min(",
    "pick(",
    "baseline(",
]
_PIECES += ["__import__('os')", "lambda:", ".system", "open(", "eval(", "exec(", "1e999"]
texts = st.text() | st.lists(st.sampled_from(_PIECES), max_size=12).map("".join)

_watched = []
sys.addaudithook(lambda event, _: _watched and _watched[-1].append(event))


@contextlib.contextmanager
def audited():
    """The interpreter's audit events, which include any compiling, importing, or opening a file."""
    _watched.append([])
    try:
        yield _watched[-1]
    finally:
        _watched.pop()


@settings(seeded, max_examples=600)
@given(texts | strategies.formulas)
def test_the_parser_never_crashes_or_runs_code(text):
    with audited() as events, contextlib.suppress(FormulaError):
        tree = parse(text)
        assert tree.depth >= 1
    assert not events


def test_running_code_would_be_seen():
    with audited() as events:
        eval("1 + 1")
    assert "exec" in events


@settings(seeded, max_examples=150)
@given(text=texts)
def test_any_text_in_a_scenario_loads_or_names_its_key(toy, text):
    try:
        assert load(toy, {"growth.sd": text}).name == "Toy"
    except twinpop.InputError as problem:
        assert "growth.sd" in str(problem)  # noqa: PT017


SIZES = np.float32(np.linspace(0.1, 7, 40))


def spread_by_rounding(tree, values):
    """How far single precision could move a formula, and where it stays within its range.

    Each operation's result is moved at random by a few units in the last place, many times over.
    """
    rng, results, in_range = np.random.default_rng(0), {}, np.ones(len(SIZES), bool)
    with np.errstate(all="ignore"):
        for node in operands_first([tree]):
            operands = [results[arg] for arg in node.args]
            exact = values[node.text] if node.text else node.value
            exact = evaluation._OPERATIONS[node.op](*operands) if operands else exact
            exact = np.broadcast_to(exact, (200, len(SIZES))).astype(float)
            size = np.abs(exact)
            underflows = node.op in ("exp", "^", "logistic", "normal_cdf")
            in_range &= ((size < 1e30) & ((size > 1e-30) | ((size == 0) & (not underflows)))).all(0)
            places = (
                4
                * (1 + np.abs(np.log(size + 1e-300)) * underflows)
                * (exact % 1 != 0 if node.op == "number" else 1)
            )
            results[node] = exact * (1 + places * 2.0**-24 * rng.uniform(-1, 1, exact.shape))
        return np.ptp(results[tree], axis=0), in_range


def disagreements(toy, compiled_formula, formula):
    models = [load_model(toy, {"totals.y": text}) for text in (compiled_formula, formula)]
    tree, values = models[1].totals[1].each.by_sex[0], {"size": SIZES.astype(float), "year": 3.0}
    spread, in_range = spread_by_rounding(tree, values)
    if models[0].totals[1].each.always(0):  # which is never summed
        return np.empty(0)
    plan = Plan(models[0], {}, tracked=False)
    work = plan.new_work()
    work["registers"][layout.SIZE, : len(SIZES)], work["scalars"][layout.YEAR] = SIZES, 3
    compiled = interpret(plan.rules, work, len(SIZES))
    with np.errstate(all="ignore"):
        close = np.abs(compiled - evaluation.evaluate(tree, values)) <= 2 * spread + 1e-7 * np.abs(
            compiled
        )
    return ~close[in_range]


@pytest.fixture(scope="module")
def _loaded_engine(toy):
    run(toy, n0=10, years=1, replicates=1)


@pytest.mark.usefixtures("_loaded_engine")
@settings(seeded, max_examples=200)
@given(formula=strategies.formulas)
def test_compiled_and_numpy_evaluation_agree(toy, formula):
    try:
        wrong = disagreements(toy, formula, formula)
    except twinpop.InputError:  # a constant that is not finite
        wrong = np.empty(0)
    assume(wrong.size)
    assert not wrong.any()


@pytest.mark.usefixtures("_loaded_engine")
def test_a_slightly_different_formula_would_be_seen(toy):
    assert disagreements(toy, "exp(size)*1.00002 - year", "exp(size) - year").all()
