"""Every vital rate that the data can give, and the reason for each that they cannot."""

from dataclasses import dataclass, field

import numpy as np

from comparisons.runs.options import Progress
from scenario_spec.errors import InputError
from scenario_spec.model.rates import SEXES
from scenario_spec.records import Array
from twinpop.fitting.bootstrap import Bootstrap
from twinpop.fitting.choices import Choices
from twinpop.fitting.design import SPARE_ROWS, design
from twinpop.fitting.observations import Observations
from twinpop.fitting.regression import Estimate, FittedRate, regress
from twinpop.fitting.repeatability import repeatability
from twinpop.fitting.rows import Selection
from twinpop.wording import counted

_FEWEST_ROWS = 5
_FEWEST_RECRUITS = 3
_FEWEST_SEXED = 10


@dataclass(eq=False)
class VitalRates:
    """What a fit found.

    Attributes:
        fitted: By rate, in the order of a scenario.
        lacking: Why a rate that the scenario needs is not among those. Breeding is in neither
            if every animal breeds.
    """

    seen: Observations
    choices: Choices
    selection: Selection
    fitted: dict[str, FittedRate] = field(default_factory=dict)
    lacking: dict[str, str] = field(default_factory=dict)
    repeatability: Estimate | None = None

    @property
    def has_pool(self) -> bool:
        return self.seen.sexes == 2 and self.choices.mating == "gamete_pool"

    @property
    def males_breed(self) -> bool:
        """Whether `breeds` records males' breeding too, rather than only giving birth."""
        males = self.seen["sex"] == 1
        return self.has_pool and bool((self.seen["breeds"][males] == 1).any())


def fit_rates(
    seen: Observations, choices: Choices, bootstrap: Bootstrap, progress: Progress
) -> VitalRates:
    """Raise InputError only if the data give neither survival nor growth."""
    found = VitalRates(seen, choices, Selection(seen, bool(choices.ids)))
    fitter = _Fitter(found, bootstrap)
    steps = (fitter.survival, fitter.growth, fitter.breeding, fitter.broods, fitter.recruits)
    for done, step in enumerate(steps):
        progress("Fitting", done / len(steps))
        step()
    if not {"survival", "growth"} & set(found.fitted):
        reasons = [f"{rate}: {found.lacking[rate]}" for rate in ("survival", "growth")]
        reasons += [
            f"{counted(len(drop.rows), 'row')} left out of {drop.rate}: {drop.reason}"
            for drop in found.selection.dropped
            if drop.rate in ("survival", "growth")
        ]
        raise InputError("\n  ".join([f"{seen.table.origin}: nothing can be fitted", *reasons]))
    return found


def _needed(terms: list[str]) -> int:
    return max(_FEWEST_ROWS, len(terms) + SPARE_ROWS)


class _Fitter:
    """Fills in VitalRates, with a method for each rate."""

    def __init__(self, found: VitalRates, bootstrap: Bootstrap) -> None:
        self.found, self.bootstrap = found, bootstrap
        self.seen, self.choices, self.selection = found.seen, found.choices, found.selection

    def survival(self) -> None:
        terms = self.choices.terms_of("survival", self.seen.sexes == 2)
        self._regress("survival", "logistic", self.selection.survival(terms), "survived", terms)

    def growth(self) -> None:
        terms = self.choices.terms_of("growth", self.seen.sexes == 2)
        rows = self.selection.growth(terms)
        if self.choices.growth_distribution != "normal" and len(rows) >= _needed(terms):
            basis = design(self.seen, rows, terms, self.choices.caps.get("growth", np.inf)).basis
            rows = self.selection.still_growing(rows, basis)
        growth = self._regress("growth", "linear", rows, "size_next", terms)
        if growth and self.choices.ids:
            self.found.repeatability = repeatability(
                design(self.seen, rows, terms, growth.cap).basis,
                growth.observed - growth.fitted,
                growth.sd(self.seen["size"][rows]),
                self.seen.animal[rows],
            )

    def breeding(self) -> None:
        if "breeds" not in self.choices.columns:
            return
        both = self.found.males_breed
        terms = self.choices.terms_of("breeding", both)
        rows = self.selection.breeding(terms, both)
        if len(rows) >= _FEWEST_ROWS:
            if self.seen["breeds"][rows].all():
                return
            if threshold := self._threshold(rows, both):
                self.found.fitted["breeding"] = threshold
                return
        self._regress("breeding", "logistic", rows, "breeds", terms)

    def _threshold(self, rows: Array, both_sexes: bool) -> FittedRate | None:
        """A size at maturity for each sex, if size completely separates breeders from the rest."""
        size, breeds, sex = (self.seen[role][rows] for role in ("size", "breeds", "sex"))
        sizes = {}
        for place, name in enumerate(SEXES[: 1 + both_sexes]):
            own = sex == place if both_sexes else True
            below, above = size[own & (breeds == 0)], size[own & (breeds == 1)]
            if not (below.size and above.size and below.max() < above.min()):
                return None
            low, high = float(below.max()), float(above.min())
            draws = self.bootstrap.rng.uniform(low, high, self.bootstrap.count)
            sizes[f"{name}_size"] = Estimate((low + high) / 2, np.nan, draws, low, high)
        return FittedRate("threshold", rows, breeds, breeds, sizes)

    def broods(self) -> None:
        seen, lacking, asked = self.seen, self.found.lacking, self.choices.columns
        for rate in ["brood", *["milt"] * self.found.has_pool]:
            if rate not in asked:
                lacking[rate] = f"no --{rate} column was given"
                lacking[rate] += " (if males never limit, use --mating female)" * (rate == "milt")
                continue
            terms = self.choices.terms_of(rate, False)
            breeders_only = "breeds" in asked and (rate == "brood" or self.found.males_breed)
            rows = self.selection.brood(rate, terms, breeders_only)
            self._regress(rate, "poisson", rows, rate, terms)
        brood = self.found.fitted.get("brood")
        if not brood or "breeds" in asked:
            return
        if brood.observed.all() and np.isnan(seen.female_broods).any():
            lacking["breeding"] = (
                "broods are never 0 but sometimes missing, so may be those of breeders alone; "
                "give --breeds"
            )

    def recruits(self) -> None:
        seen, found = self.seen, self.found
        rows, role = self.selection.recruits()
        sexed = rows[seen.known("sex")[rows]]
        males = seen["sex"][sexed]
        by_sex = min(males.sum(), (1 - males).sum()) >= _FEWEST_RECRUITS
        if len(rows) >= _FEWEST_RECRUITS:
            terms = ["intercept"]
            if by_sex and len(sexed) == len(rows) and self.choices.sex_effects != "none":
                terms.append("male")
            sizes, family = seen[role][rows], self.choices.offspring_distribution
            if family != "normal" and sizes.min() <= 0:
                raise InputError(
                    f"--offspring-distribution {family}: needs sizes above 0, but a recruit's is "
                    f"{sizes.min():g}"
                )
            found.fitted["offspring_size"] = regress(
                "linear", seen, rows, sizes, terms, self.bootstrap
            )
        else:
            found.lacking["offspring_size"] = (
                f"the data hold {counted(len(rows), 'recruit')}, and it needs {_FEWEST_RECRUITS}: "
                "rows with a next size but no size or survival, or with an --age of 0 or 1"
            )
        if by_sex and len(sexed) >= _FEWEST_SEXED:
            found.fitted["female_share"] = regress(
                "logistic", seen, sexed, 1 - males, ["intercept"], self.bootstrap
            )
        elif seen.sexes == 2:
            found.lacking["female_share"] = "the data hold too few recruits of known sex"

    def _regress(
        self, rate: str, kind: str, rows: Array, role: str, terms: list[str]
    ) -> FittedRate | None:
        y, cap = self.seen[role][rows], self.choices.caps.get(rate, np.inf)
        needed = _needed(terms)
        if len(rows) < needed:
            self.found.lacking[rate] = f"it has {counted(len(rows), 'row')}, and needs {needed}"
        elif (kind != "linear" and not y.any()) or (kind == "logistic" and y.all()):
            heading = self.seen.headings[role]
            self.found.lacking[rate] = f"`{heading}` is {y[0]:g} in all its {len(y):,} rows"
        else:
            variance = self.choices.size_variance
            self.found.fitted[rate] = regress(
                kind, self.seen, rows, y, terms, self.bootstrap, cap, variance
            )
        return self.found.fitted.get(rate)
