"""Maximum likelihood where each of a distribution's parameters has a linear predictor.

statsmodels has no regression with a fitted t or Johnson's SU, nor with a shape that follows size.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from itertools import combinations

import numpy as np
from scipy import optimize, special

from ipm_reference.distributions.families import FAMILIES, Continuous
from scenario_spec.records import Array
from twinpop.fitting.regressions.estimates import from_link
from twinpop.fitting.regressions.forms import SHAPES
from twinpop.fitting.regressions.newton import blocks

#: Each predictor's start, and the sd of a weak normal penalty about it. On normal or Poisson data
#: the likelihood has no maximum without one, as `df`, `tail` or `dispersion` runs off to infinity.
PENALTIES = {"df": (np.log(6), 2), "skew": (0, 3), "tail": (np.log(1.5), 2), "dispersion": (0, 4)}
#: Likewise for the mean and the log sd, about their plain fits.
_LOOSE = 10
_STEP = 1e-4
#: With more rows, the search begins on about so many.
_FIRST_ROWS = 5000

#: Each row's log likelihood, from its response and predictors [parameter, row].
Likelihood = Callable[[Array, Array], Array]


@dataclass(frozen=True, eq=False)
class Maximum:
    """`slopes` [parameter, row] are each row's score dℓ/dη."""

    point: Array
    information: Array
    slopes: Array
    log_likelihood: float


def likelihood_of(family: str) -> Likelihood:
    def of_counts(y: Array, predictors: Array) -> Array:
        mean, k = np.exp(predictors)
        ways = -special.betaln(y + 1, k) - np.log(y + k)
        return ways + y * np.log(mean / (mean + k)) - k * np.log1p(mean / k)

    def of_sizes(y: Array, predictors: Array) -> Array:
        distribution, names = FAMILIES[family], ("mean", "sd", *SHAPES[family])
        assert isinstance(distribution, Continuous)
        return distribution.log_density(y, *map(from_link, names, predictors))

    return of_sizes if family in SHAPES else of_counts


def maximise(likelihood: Likelihood, y: Array, bases: dict[str, Array], plain: Array) -> Maximum:
    """Coefficients on each parameter's basis, end to end.

    Args:
        likelihood: Its predictors are in the order of `bases`.
        y: The response. Sizes should be in units of about their sd.
        bases: Orthogonal design matrices, each of mean square 1.
        plain: The coefficients of the first parameters, from the normal or Poisson fit.
    """
    shapes = {name: basis for name, basis in bases.items() if name in PENALTIES}
    centre = np.r_[plain, *(PENALTIES[name][0] * x.mean(axis=0) for name, x in shapes.items())]
    sds = [np.full(x.shape[1], PENALTIES.get(name, (0, _LOOSE))[1]) for name, x in bases.items()]
    precision, start = np.concatenate(sds) ** -2.0, centre
    if len(y) > 2 * _FIRST_ROWS:
        some = np.random.default_rng(0).integers(len(y), size=_FIRST_ROWS)
        few = [basis[some] for basis in bases.values()]
        start = _search(likelihood, y[some], few, centre, precision, centre).point
    return _search(likelihood, y, list(bases.values()), centre, precision, start)


def _search(
    likelihood: Likelihood,
    y: Array,
    bases: list[Array],
    centre: Array,
    precision: Array,
    start: Array,
) -> Maximum:
    ends = np.cumsum([basis.shape[1] for basis in bases])

    @lru_cache(maxsize=2)
    def at(key: bytes) -> tuple[float, Array, Maximum]:
        """The penalised cost, its gradient, and the rest."""
        point = np.frombuffer(key)
        predictors = np.array([x @ b for x, b in zip(bases, np.split(point, ends), strict=False)])
        total, slopes, information = 0.0, np.empty_like(predictors), np.diag(precision)
        for rows in blocks(len(y)):
            values, slopes[:, rows], bends = _derivatives(likelihood, y[rows], predictors[:, rows])
            own = [basis[rows] for basis in bases]
            total += values.sum()
            information -= np.block(
                [[(a.T * bends[i, j]) @ b for j, b in enumerate(own)] for i, a in enumerate(own)]
            )
        pull = precision * (point - centre)
        gradient = pull - np.concatenate([s @ x for s, x in zip(slopes, bases, strict=True)])
        cost = pull @ (point - centre) / 2 - total
        if not (np.isfinite(cost) and np.isfinite(information).all()):
            return np.inf, pull, Maximum(point, np.diag(precision), slopes, -np.inf)
        return float(cost), gradient, Maximum(point, information, slopes, total)

    with np.errstate(all="ignore"):
        found = optimize.minimize(
            lambda point: at(point.tobytes())[:2],
            start,
            jac=True,
            hess=lambda point: at(point.tobytes())[2].information,
            method="trust-exact",
            options={"gtol": 1e-3 * len(y) ** 0.5, "maxiter": 200},
        )
        return at(found.x.tobytes())[2]


def _derivatives(likelihood: Likelihood, y: Array, predictors: Array) -> tuple[Array, Array, Array]:
    """Each row's ℓ, and its first and second derivatives by finite differences."""
    count = len(predictors)
    steps, here = _STEP * np.eye(count)[:, :, None], likelihood(y, predictors)
    up, down = (
        np.array([likelihood(y, predictors + sign * step) for step in steps]) for sign in (1, -1)
    )
    bends = np.empty((count, count, len(y)))
    bends[range(count), range(count)] = up - 2 * here + down
    for i, j in combinations(range(count), 2):
        both = likelihood(y, predictors + steps[i] + steps[j])
        bends[i, j] = bends[j, i] = both - up[i] - up[j] + here
    return here, (up - down) / (2 * _STEP), bends / _STEP**2
