import pytest

from scenario_spec.file.loading import load_model
from scenario_spec.formulas.evaluation import evaluate
from scenario_spec.formulas.language import FormulaError, parse


@pytest.mark.parametrize(
    ("formula", "value"),
    [
        ("1 + 2*3 - 4/8", 6.5),
        ("8 - 3 - 2", 3),
        ("8/4/2", 1),
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2**-1*4", 2),
        ("2*3^2", 18),
        ("1.5e1 + .5 + 2.", 17.5),
        ("(1 < 2) + (2 <= 1) + (1 != 1)", 1),
        ("1 < 3 < 2", 0),
        ("1 + 1 == 2", 1),
        ("min(3, 1, 2) + max(1, 5)", 6),
        ("pick(2, 10, 20, 30)", 20),
        ("where(0, log(-1), 7)", 7),
        ("logistic(0) + normal_cdf(0) + abs(-1) + sqrt(4) + exp(0)", 5),
        ("yield + lambda", 3),
        ("(kind == 'b') + 2*('a' != kind)", 3),
        ("1 +\n 2", 3),
    ],
)
def test_values(toy, formula, value):
    parameters = {"yield": True, "lambda": 2, "kind": {"value": "b", "choices": ["a", "b"]}}
    model = load_model(
        toy,
        {"parameters": parameters, "outputs": {"x": formula, "y": "yield*lambda*(kind == 'a')"}},
    )
    assert evaluate(model.outputs["x"], {}) == value


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("__import__('os').system('true')", "unknown function `__import__`"),
        ("size.real", "found `.`"),
        ("[1][0]", "found `\\[`"),
        ("logit(1)", "did you mean `logistic`"),
        ("log10(size)", r"write log\(x\)/log\(10\)"),
        ("size > 1 & age > 2", "found `&`; write"),
        ("exp(1, 2)", "takes 1 argument"),
        ("0,5", "decimals take a point"),
        ("(1 + 2", "needs `\\)`"),
        ("2 size", "expected an operator at character 3"),
        ("", "ends where"),
        ("(" * 500 + "1" + ")" * 500, "limit of 100"),
        ("-" * 500 + "1", "limit of 100"),
        ("1+" * 6000 + "1", "limit of 10,000"),
    ],
    ids=lambda text: text[:20],
)
def test_faults(formula, message):
    with pytest.raises(FormulaError, match=message):
        parse(formula)
