"""Hypothesis's formulas and scenarios."""

import tomllib

from hypothesis import strategies as st

from tests.helpers import TOY

_FUNCTIONS = ["exp", "log", "sqrt", "abs", "logistic", "normal_cdf", "-"]
_OPERATORS = ["+", "-", "*", "/", "^", "<", "<=", ">", ">=", "==", "!="]


def _larger(parts):
    return st.one_of(
        st.builds("{}({})".format, st.sampled_from(_FUNCTIONS), parts),
        st.builds("({} {} {})".format, parts, st.sampled_from(_OPERATORS[:4]), parts),
        st.builds("({} {} {})".format, parts, st.sampled_from(_OPERATORS), parts),
        st.builds("({})^{}".format, parts, st.integers(-2, 5)),
        st.builds("{}({}, {})".format, st.sampled_from(["min", "max"]), parts, parts),
        st.builds("where({}, {}, {})".format, parts, parts, parts),
        st.builds("pick(1 + ({} > 1), {}, {})".format, parts, parts, parts),
    )


def between(low, high):
    return st.integers(round(100 * low), round(100 * high)).map(lambda n: n / 100)


formulas = st.recursive(
    st.sampled_from(["size", "size", "year"]) | between(0, 9).map(str), _larger, max_leaves=12
)


def _by_sex(values):
    return values | st.fixed_dictionaries({"female": values, "male": values})


def _table(required, **optional):
    required = {
        k: v if isinstance(v, st.SearchStrategy) else st.just(v) for k, v in required.items()
    }
    return st.fixed_dictionaries(required, optional=optional)


def _one_of(*words):
    return st.sampled_from(words)


_CHANCE = between(0.3, 0.9) | st.builds(
    "logistic({} + {}*size)".format, between(-1, 1), between(0, 0.2)
)
_AMOUNT = between(1, 3) | between(0.1, 0.4).map("{}*size".format)
_FAMILY = _one_of("normal", "lognormal", "gamma")
_BREEDING = {
    "breeds": _CHANCE,
    "brood_distribution": _one_of("poisson", "fixed"),
    "parent": _one_of("at_census", "must_survive", "dies"),
}
_LIMITS = {
    "min_size": _by_sex(between(5, 9)),
    "max_size": between(11, 15),
    "protect": st.just([9.5, 10.5]),
}
_RELEASE = {
    "keep": between(0.3, 1),
    "release_mortality": between(0, 0.5),
    "illegal": between(0, 0.3),
}
_WHEN = _one_of("after_growth", "before_growth", "before_survival")
_PARTS = _table(
    {
        "size": _table(
            {
                "min": between(1, 3),
                "max": between(13, 20),
                "outside": _one_of("redraw", "clamp", "die"),
            }
        ),
        "survival": _table({"probability": _by_sex(_CHANCE)}),
        "growth": _table(
            {
                "distribution": _FAMILY,
                "mean": between(0.5, 0.8).map("4 + {}*size".format),
                "sd": between(0.6, 2),
            }
        )
        | _table(
            {
                "distribution": _FAMILY,
                "of": "increment",
                "mean": between(1, 3),
                "sd": between(0.5, 1),
            }
        ),
        "mating": st.one_of(
            _table({"rule": "female", "brood": _AMOUNT}, **_BREEDING),
            _table(
                {"rule": "harmonic", "brood": _AMOUNT, "harem_size": between(1, 4)}, **_BREEDING
            ),
            _table(
                {"rule": "gamete_pool", "egg_batches": _AMOUNT, "milt_batches": _AMOUNT},
                batch_size=st.integers(1, 3),
                **_BREEDING,
            ),
        ),
        "offspring": _table(
            {
                "survival": _by_sex(between(0.3, 0.8)) | st.just("0.9/(1 + total/2e4)"),
                "size": _table(
                    {
                        "distribution": _FAMILY,
                        "mean": between(4, 6) | st.just("3 + 0.2*mother_size"),
                        "sd": between(0.6, 1.5),
                    }
                ),
            },
            female_share=between(0.3, 0.7),
        ),
        "harvest": st.one_of(
            _table({"rate": _by_sex(between(0, 0.4))}, when=_WHEN, **_LIMITS, **_RELEASE),
            _table({"quota": between(0.01, 0.05).map("{}*total".format)}, when=_WHEN, **_LIMITS),
            _table({"encounters": between(0.1, 1), "when": "with_survival"}, **_LIMITS, **_RELEASE),
        ),
    },
    maturity=_table({"size": _by_sex(between(5, 9))}) | _table({"probability": _CHANCE}),
    age=_table({"max": st.integers(3, 5)}, first=st.integers(0, 1), at_max=_one_of("stay", "die")),
    steps_per_year=st.integers(1, 2),
    stages=_table(
        {
            "bank": _table(
                {
                    "survival": between(0.5, 1),
                    "young": between(0, 0.6),
                    "emerge": between(0.2, 1),
                    "size": {"distribution": "normal", "mean": 6, "sd": 1},
                },
                enter=between(0, 0.2),
            )
        }
    ),
)
#: The tables of valid scenario files.
scenarios = _PARTS.map(lambda parts: tomllib.loads(TOY) | parts)
