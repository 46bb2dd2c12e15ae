"""The tables that give a distribution of sizes."""

import math
import re

import pytest

import twinpop
from scenario_spec.file.loading import load_model

NORMAL = {"distribution": "normal", "mean": 30, "sd": 2}


def histogram(edges, weights):
    return {"distribution": "histogram", "edges": edges, "weights": weights}


def mixture(*weights, **part):
    return {"distribution": "mixture", "parts": [NORMAL | part | {"weight": w} for w in weights]}


@pytest.mark.parametrize(
    ("growth", "message"),
    [
        (NORMAL | {"distribution": "t"}, "growth.df: is missing"),
        (NORMAL | {"distribution": "t", "df": 2}, "growth.df: is 2, but must be a finite number"),
        (NORMAL | {"distribution": "johnson_su", "skew": 0, "tail": 0}, "growth.tail: is 0"),
        ({"distribution": "uniform", "low": 30, "high": 20}, "`high` − `low`"),
        ({"distribution": "uniform", "low": "size", "high": 50}, "`high` − `low`"),
        (histogram([1, 2], [1, 2]), "growth.edges: must rise, and be one more than the `weights`"),
        (histogram([2, 1], [1]), "growth.edges: must rise"),
        (histogram([1, "size"], [1]), "growth.edges: may only read parameters"),
        (histogram([1, 2], [0]), "growth.weights: are all 0"),
        (histogram([1, 2], [-1]), "growth.weights: is -1"),
        (mixture(0.5, 0.4), "growth.parts.*.weight: is 0.9, but must be 1 in all"),
        (mixture("size/200", 0.5), "but must be 1 in all"),
        (mixture(1.5, -0.5), "growth.parts.1.weight: is 1.5, but must be a probability"),
        (mixture(*[1 / 13] * 13), "at most 12"),
        (mixture(1, distribution="mixture"), "growth.parts.1.distribution: is 'mixture'"),
        (mixture(1, sd=-1), "growth.parts.1.sd: is -1"),
        ({"distribution": "mixture", "parts": [NORMAL]}, "growth.parts.1.weight: is missing"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_mistake_is_named(growth, message):
    with pytest.raises(twinpop.InputError, match=re.escape(message)):
        twinpop.ipm("starter", set={"growth": growth})


def test_a_part_is_set_by_its_number():
    parts = load_model("clonal_herb", {"growth.parts.2.sd": 0.25}).growth.parts
    assert [part.spread.always(0.25) for part in parts] == [False, True]
    with pytest.raises(twinpop.InputError, match=re.escape("as `growth.parts.1.KEY`")):
        load_model("clonal_herb", {"growth.parts.3.sd": 1})


def test_three_ways_to_write_one_uniform_have_its_moments():
    halves = [
        {"weight": 0.25, "distribution": "uniform", "low": 10, "high": 15},
        {"weight": 0.75, "distribution": "uniform", "low": 15, "high": 30},
    ]
    for table in (
        {"distribution": "uniform", "low": 10, "high": 30},
        histogram([10, 15, 30], [2, 6]),
        {"distribution": "mixture", "parts": halves},
    ):
        size = load_model("starter", {"offspring.size": table}).offspring.size
        moments = size.mean.by_sex[0].value, size.spread.by_sex[0].value
        assert moments == pytest.approx((20, 20 / math.sqrt(12)))
