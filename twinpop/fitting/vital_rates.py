"""Every vital rate that the data can give, and the reason for each that they cannot."""

from dataclasses import dataclass, field, replace

import numpy as np

from comparisons.runs.options import Progress
from scenario_spec.errors import InputError
from scenario_spec.model.rates import SEXES
from scenario_spec.records import Array
from twinpop.censuses.observations import Observations
from twinpop.censuses.reading import flag
from twinpop.censuses.rows import FEWEST_RECRUITS, Selection
from twinpop.fitting.choices import NEEDS, POSITIVE, RESPONSES, Choices
from twinpop.fitting.regressions.bootstrap import Bootstrap
from twinpop.fitting.regressions.design import SPARE_ROWS, design
from twinpop.fitting.regressions.estimates import Estimate, FittedRate
from twinpop.fitting.regressions.forms import FORMULAS, INTERCEPT, KNOTS, Form, spline_terms
from twinpop.fitting.regressions.regression import FEWEST_FOR_SHAPE, regress
from twinpop.fitting.regressions.repeatability import repeatability
from twinpop.wording import counted

_FEWEST_ROWS = 5
_FEWEST_SEXED = 10
_ROWS_FOR_A_KNOT = 10
_MOST_ROUNDS = 30


@dataclass(eq=False)
class VitalRates:
    """What a fit found.

    Attributes:
        fitted: By rate, in the order of a scenario.
        lacking: Why a rate that the scenario needs is not among those. Breeding is in neither
            if every animal breeds, and likewise a fate that all the dormant share.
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
    def has_dormancy(self) -> bool:
        return "dormancy" in self.fitted or "dormancy" in self.lacking

    @property
    def must_survive(self) -> bool:
        """Whether only survivors breed."""
        if self.choices.parent:
            return self.choices.parent == "must_survive"
        return self.selection.only_survivors_have_broods

    @property
    def broods(self) -> Array:
        """Those of the females that could have had one, with NaN for a blank."""
        seen = self.seen
        lived = (seen["survived"] != 0) | (not self.must_survive)
        return seen["brood"][seen.females & seen.has_column("brood") & lived]

    @property
    def covariate_means(self) -> dict[str, float]:
        """Of each covariate that a rate reads, over the rows with a size."""
        seen, read = self.seen, {term for x in self.fitted.values() for term in x.coefficients}
        return {
            name: float(seen[name][seen.known(name) & seen.known("size")].mean())
            for name in seen.covariates
            if name in read
        }

    @property
    def males_breed(self) -> bool:
        """Whether `breeds` records males' breeding too, rather than only giving birth."""
        males = self.seen["sex"] == 1
        return self.has_pool and bool((self.seen["breeds"][males] == 1).any())


def fit_rates(
    seen: Observations, choices: Choices, bootstrap: Bootstrap, progress: Progress
) -> VitalRates:
    """Raise InputError only if the data give none of the first rates that were asked for."""
    found = VitalRates(seen, choices, Selection(seen))
    fitter = _Fitter(found, bootstrap)
    steps = (fitter.survival, fitter.growth, fitter.breeding, fitter.broods, fitter.recruits)
    for done, step in enumerate([*steps, fitter.dormancy]):
        progress("Fitting", done / (len(steps) + 1))
        step()
    asked = [rate for rate in RESPONSES if RESPONSES[rate] in seen.headings]
    asked = [rate for rate in asked if rate in ("survival", "growth")] or asked
    if all(rate in found.lacking for rate in asked):
        reasons = [f"{rate}: {found.lacking[rate]}" for rate in asked]
        reasons += [
            f"{counted(len(drop.rows), 'row')} left out of {drop.rate}: {drop.reason}"
            for drop in found.selection.dropped
            if drop.rate in asked
        ]
        raise InputError("\n  ".join([f"{seen.origin}: nothing can be fitted", *reasons]))
    return found


def smoothed(form: Form, seen: Observations, rows: Array, y: Array, bootstrap: Bootstrap) -> Form:
    """The form with a spline in size, of whichever number of knots gives the least AIC."""
    sizes = np.minimum(seen["size"][rows], form.cap)
    spare = (len(rows) - len(form.terms)) // _ROWS_FOR_A_KNOT
    splines = [spline_terms(sizes, count) for count in KNOTS if count <= spare]
    forms = [replace(form, terms={**form.terms, **terms}) for terms in splines if terms]

    def aic(each: Form) -> float:
        plain = replace(each, family="normal") if each.kind == "linear" else each
        return regress(plain, seen, rows, y, bootstrap.without_draws()).aic

    return min(forms, key=aic, default=form)


def _needed(form: Form) -> int:
    plain = max(_FEWEST_ROWS, len(form.terms) + (form.years != "none") + SPARE_ROWS)
    is_plain = form.family in ("logistic", "poisson", "normal")
    return plain if is_plain else max(plain, FEWEST_FOR_SHAPE)


class _Fitter:
    """Fills in VitalRates, with a method for each rate."""

    def __init__(self, found: VitalRates, bootstrap: Bootstrap) -> None:
        self.found, self.bootstrap = found, bootstrap
        self.seen, self.choices, self.selection = found.seen, found.choices, found.selection

    def _form(self, rate: str, family: str, both_sexes: bool) -> Form:
        """A term is left out if a file that holds the rate lacks its column."""
        seen, choices = self.seen, self.choices
        own = seen.has_column(RESPONSES[rate])
        names = [
            term
            for term in choices.terms_of(rate, both_sexes)
            if term not in (*NEEDS, *seen.reading.covariates)
            or seen.has_column(NEEDS.get(term, term))[own].all()
        ]
        covariates = [
            x for name in names for x in seen.levels.get(name, [name]) if x in seen.covariates
        ]
        terms = {term: FORMULAS[term] for term in names if term in FORMULAS}
        # Fixed effects of years would leave nothing for a covariate of years to explain.
        years = choices.year_effects or (
            "random" if any(map(seen.is_yearly, covariates)) else "fixed"
        )
        return Form(
            family,
            terms | {name: name for name in covariates},
            years if "year" in names else "none",
            choices.cap.get(rate, np.inf),
            choices.size_variance and rate == "growth",
            choices.size_shape and rate == "growth",
        )

    def survival(self) -> None:
        form = self._form("survival", "logistic", self.seen.sexes == 2)
        self._regress("survival", form, self.selection.survival(form.needs))

    def growth(self) -> None:
        family = self.choices.growth_distribution
        form = self._form(
            "growth", "normal" if family in POSITIVE else family, self.seen.sexes == 2
        )
        rows = self.selection.growth(form.needs)
        if family in POSITIVE and len(rows) >= _needed(form):
            rows = self._still_growing(rows, design(self.seen, rows, form).basis)
        growth = self._regress("growth", form, rows)
        if growth and (self.seen.reading.ids or self.seen.reading.layout == "wide"):
            self.found.repeatability = repeatability(
                design(self.seen, rows, growth.form).basis,
                growth.observed - growth.fitted,
                growth.sd(self.seen["size"][rows]),
                self.seen.animal[rows],
            )

    def _still_growing(self, rows: Array, basis: Array) -> Array:
        """Of growth's rows, those whose fitted next size is above their size.

        An increment's mean is held at 0 for the others, whatever the coefficients. So least
        squares on that mean is the regression without them, repeated until they stay the same.
        """
        size, size_next = self.seen["size"][rows], self.seen["size_next"][rows]
        growing = np.ones(len(rows), bool)
        for _ in range(_MOST_ROUNDS):
            part = basis[growing]
            point = np.linalg.lstsq(part.T @ part, size_next[growing] @ part, rcond=None)[0]
            before, growing = growing, basis @ point > size
            if (before == growing).all():
                break
        stopped = np.zeros(len(self.seen), bool)
        stopped[rows[~growing]] = True
        self.selection.drop("growth", stopped, "is past the size at which fitted growth stops")
        return rows[growing]

    def breeding(self) -> None:
        if "breeds" not in self.seen.headings:
            return
        both = self.found.males_breed
        form = self._form("breeding", "logistic", both)
        rows = self.selection.breeding(form.needs, both, self.found.must_survive)
        if len(rows) >= _FEWEST_ROWS:
            if self.seen["breeds"][rows].all():
                return
            if threshold := self._threshold(rows, both):
                self.found.fitted["breeding"] = threshold
                return
        self._regress("breeding", form, rows)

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
        return FittedRate(Form("threshold", {}), rows, breeds, breeds, sizes)

    def broods(self) -> None:
        found, lacking, asked = self.found, self.found.lacking, self.seen.headings
        for rate in ["brood", *["milt"] * found.has_pool]:
            if rate not in asked:
                lacking[rate] = f"no --{rate} column was given"
                lacking[rate] += " (if males never limit, use --mating female)" * (rate == "milt")
                continue
            family = self.choices.brood_distribution if rate == "brood" else "poisson"
            form = self._form(rate, family, False)
            breeders_only = "breeds" in asked and (rate == "brood" or found.males_breed)
            rows = self.selection.brood(rate, form.needs, breeders_only, found.must_survive)
            if family != "poisson" and np.count_nonzero(self.seen[rate][rows] % 1) > len(rows) / 10:
                raise InputError(
                    f"--brood-distribution {family}: is for counts, but many of `{asked[rate]}` "
                    "are not whole numbers"
                )
            self._regress(rate, form, rows)
        brood = found.fitted.get("brood")
        if not brood or "breeds" in asked:
            return
        if brood.observed.all() and np.isnan(found.broods).any():
            lacking["breeding"] = (
                "broods are never 0 but sometimes missing, so may be those of breeders alone; "
                "give --breeds"
            )

    def recruits(self) -> None:
        seen, found = self.seen, self.found
        rows, sizes = self.selection.recruits.rows, self.selection.recruits.sizes
        sexed = rows[seen.known("sex")[rows]]
        males = seen["sex"][sexed]
        by_sex = min(males.sum(), (1 - males).sum()) >= FEWEST_RECRUITS
        if len(rows) >= FEWEST_RECRUITS:
            terms = dict(INTERCEPT)
            if by_sex and len(sexed) == len(rows) and self.choices.sex_effects != "none":
                terms["male"] = FORMULAS["male"]
            family = self.choices.offspring_distribution
            if family != "normal" and sizes.min() <= 0:
                raise InputError(
                    f"--offspring-distribution {family}: needs sizes above 0, but a recruit's is "
                    f"{sizes.min():g}"
                )
            found.fitted["offspring_size"] = regress(
                Form("normal", terms), seen, rows, sizes, self.bootstrap
            )
        else:
            found.lacking["offspring_size"] = (
                f"the data hold {counted(len(rows), 'recruit')}, and it needs {FEWEST_RECRUITS}: "
                "rows with a next size but no size, or with an --age of 0 or 1; or give --recruit "
                "or --recruits"
            )
        if by_sex and len(sexed) >= _FEWEST_SEXED:
            found.fitted["female_share"] = regress(
                Form("logistic", INTERCEPT), seen, sexed, 1 - males, self.bootstrap
            )
        elif seen.sexes == 2:
            found.lacking["female_share"] = "the data hold too few recruits of known sex"

    def dormancy(self) -> None:
        """The way into dormancy, by size; and the fates of the dormant, who have none."""
        seen, selection, constant = self.seen, self.selection, Form("logistic", INTERCEPT)
        if not (seen["dormant_next"] == 1).any():
            return
        form = self._form("dormancy", "logistic", seen.sexes == 2)
        self._regress("dormancy", form, selection.dormancy(form.needs))
        alive = selection.survivors
        for rate, role, among, outcome in (
            ("dormant_survival", "survived", True, 1),
            ("emergence", "dormant_next", alive, 0),
        ):
            rows = selection.dormant(role, among)
            y = 1.0 * (seen[role][rows] == outcome)
            if len(rows) < _FEWEST_ROWS or not y.all():
                self._fit(rate, constant, rows, y, role)
        rows = selection.dormant("size_next", alive & (seen["dormant_next"] == 0))
        sizes = seen["size_next"][rows]
        self._fit("emergent_size", Form("normal", INTERCEPT), rows, sizes, "size_next")
        if not (seen["dormant"] == 1).any():
            reason = "no row is known to begin dormant; give --dormant, or --id and --year"
            self.found.lacking |= dict.fromkeys(
                ("dormant_survival", "emergence", "emergent_size"), reason
            )

    def _regress(self, rate: str, form: Form, rows: Array) -> FittedRate | None:
        role = RESPONSES[rate]
        return self._fit(rate, form, rows, self.seen[role][rows], role)

    def _fit(self, rate: str, form: Form, rows: Array, y: Array, role: str) -> FittedRate | None:
        seen, lacking, needed = self.seen, self.found.lacking, _needed(form)
        if role not in seen.headings:
            lacking[rate] = f"no {flag(role)} column was given"
        elif len(rows) < needed:
            lacking[rate] = f"it has {counted(len(rows), 'row')}, and needs {needed}"
        elif (form.kind != "linear" and not y.any()) or (form.kind == "logistic" and y.all()):
            lacking[rate] = (
                f"`{seen.headings[role]}` is {seen[role][rows[0]]:g} in all its {len(y):,} rows"
            )
        else:
            if rate in RESPONSES and "smooth" in self.choices.terms_of(rate, False):
                form = smoothed(form, seen, rows, y, self.bootstrap)
            self.found.fitted[rate] = regress(form, seen, rows, y, self.bootstrap)
        return self.found.fitted.get(rate)
