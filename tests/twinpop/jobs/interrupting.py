"""Small jobs of every kind, and what the tests of long jobs share."""

from contextlib import contextmanager

import pandas as pd
import pytest

import twinpop
from abm.simulation import Simulation
from comparisons.runs.study import Study

COARSE = {"size.class_width": 1}
UNSURE = COARSE | {
    "parameters.young": 0.3,
    "offspring.survival": "young",
    "uncertainty.young": [0.25, 0.35],
}
FEW_HAKE = {"individuals.scale": 20}
SMALL = {"n0": 300, "years": 4}
#: Arguments for the toy scenario.
JOBS = {
    "ipm": {"set": UNSURE, "draws": 4},
    "simulate": {**SMALL, "replicates": 50, "set": COARSE | {"individuals.scale": 3}},
    "compare": {**SMALL, "replicates": 40, "set": UNSURE, "draws": 3},
    "sweep": {
        **SMALL,
        "vary": {"harvest.rate": [0.1, 0.2, 0.3], "harvest.max_size": [15, float("inf")]},
        "engine": "both",
        "set": COARSE,
        "replicates": 10,
    },
    "optimise": {
        **SMALL,
        "set": COARSE,
        "over": "harvest.rate=0:0.9",
        "maximise": "catch",
        "require": "quasi_extinct<=0.2",
        "replicates": 10,
        "individuals": False,
    },
    "threshold": {**SMALL, "set": COARSE, "replicates": 20, "total_rate": 0.9},
}


def run(command, scenario, **more):
    return getattr(twinpop, command)(scenario, **JOBS[command] | more)


def numbers(value):
    """A result's JSON, without its timings."""
    value = value.to_dict() if isinstance(value, twinpop.Result) else value
    if isinstance(value, dict):
        return {key: numbers(item) for key, item in value.items() if key != "seconds"}
    return value


def assert_same(first, second):
    assert numbers(first) == numbers(second)
    assert list(first.tables) == list(second.tables)
    for name, table in first.tables.items():
        pd.testing.assert_frame_equal(
            table.reset_index(drop=True),
            second.tables[name].reset_index(drop=True),
            check_exact=True,
            check_column_type=len(table.columns) > 0,
        )


@contextmanager
def counting(ctrl_c_at=None):
    """List the batches finished and the IPMs solved, and press Ctrl-C in place of one of them."""
    done = []
    run_batches, solve = Simulation.run_batches, Study.solve

    def note(what):
        if len(done) == ctrl_c_at:
            raise KeyboardInterrupt
        done.append(what)

    def batches(*args):
        for batch in run_batches(*args):
            note("batch")
            yield batch

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Simulation, "run_batches", batches)
        patch.setattr(Study, "solve", lambda *args: note("ipm") or solve(*args))
        yield done
