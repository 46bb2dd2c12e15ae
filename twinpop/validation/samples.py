"""The rows that serve each kind of check, with their simulated outcomes beside the real ones."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from scenario_spec.model.population import Model
from scenario_spec.model.processes import Grow, Harvest, Join, Mature, Move, Reproduce, Survive
from scenario_spec.model.rates import FEMALE, MALE
from scenario_spec.model.sizes import SizeDistribution
from scenario_spec.records import Array
from twinpop.censuses.reading import flag
from twinpop.censuses.rows import Selection
from twinpop.validation.conditions import Conditions, Part, UnservedError, Values
from twinpop.validation.individuals import Individuals, Shape, on_size_axis, until
from twinpop.wording import counted

FEWEST_ROWS, MOST_ROWS = 10, 10_000
#: Simulations that give each row's mean and spread, apart from those that the data are set among.
PILOTS = 400
_VALUES_AT_ONCE = 400_000
_MOST_MOTHERS = 2000
#: Departures under which an individual's past, which a row does not show, changes its fate.
_LASTING = {
    "survival": ("frailty_sd", "senescence_rate"),
    "growth": ("growth_repeatability", "growth_heritability"),
    "brood": ("maturation_cv", "skipped_spawning"),
    "recruits": ("sweepstakes_cv", "assortative_mating"),
}
Draw = Callable[[Individuals, Values, Shape], Array]


@dataclass(frozen=True, eq=False)
class Sample:
    """One outcome of some rows, in the data and in simulations.

    Attributes:
        simulate: Gives outcomes [replicate, row] under a model, for a range of replicates.
        simulations: How many the data are set among.
        sex: Each row's, in the scenario.
        year: A number for its year.
        steps: How many of the scenario's went to make the outcome.
        is_breeding: Whether the outcome is breeding, in place of a brood.
    """

    simulate: Callable[[Model, range], Array]
    model: Model
    simulations: int
    observed: Array
    size: Array
    sex: Array
    year: Array
    animal: Array
    steps: int
    is_breeding: bool = False

    @cached_property
    def outcomes(self) -> Array:
        """[1 + simulation, row], with the data first."""
        later = range(PILOTS, PILOTS + self.simulations)
        return np.vstack([self.observed, self.simulate(self.model, later)])

    @cached_property
    def expected(self) -> tuple[Array, Array, Array]:
        """Each row's mean, variance and mean absolute deviation."""
        pilots = self.simulate(self.model, range(PILOTS))
        mean = pilots.mean(axis=0)
        return mean, pilots.var(axis=0), np.abs(pilots - mean).mean(axis=0)

    def under(self, model: Model) -> "Sample":
        """The same rows under another model, with few simulations."""
        return replace(self, model=model, simulations=PILOTS // 8)


def rounding_step(sizes: Array) -> float:
    """The unit to which sizes were rounded, such as 0.5; or 0 if they show none."""
    distinct = np.unique(sizes)
    if not 2 < len(distinct) < 0.9 * len(sizes):
        return 0.0
    gaps = np.diff(distinct) / np.diff(distinct).min()
    is_even = np.abs(gaps - gaps.round()).max() < 1e-3
    return float(np.ptp(distinct) / gaps.round().sum()) if is_even else 0.0


class Samples:
    """Makes each Sample, or raises UnservedError."""

    simulations = 999

    def __init__(self, conditions: Conditions) -> None:
        self.conditions = conditions
        self.seen, self.model = conditions.seen, conditions.model
        self.selection = Selection(self.seen)
        #: Whether rows are told apart by sex. If not, all are taken as the scenario's females.
        self.by_sex = self.model.sexes == 2 and "sex" in self.seen.headings
        if self.model.sexes == 2 and not self.by_sex:
            conditions.note("There is no --sex, so every row is taken as a female's.")
        roles = {"milt": "milt", "dormant_next": "dormancy"}
        if unchecked := [rate for role, rate in roles.items() if role in self.seen.headings]:
            conditions.note(f"There is no check of {' or '.join(unchecked)}.")
        if self.model.sexes < self.seen.sexes:
            conditions.note("The scenario has one sex, so males' rows are held to its rates too.")

    def survival(self) -> Sample:
        self._needs("survived")
        reads = self._reads("survival", partial(self._life, "survival"))
        rows = self._usable("survival", self.selection.survival(self._roles(reads)), reads)
        if self.model.harvest and not self.model.harvest.amount.always(0):
            self.conditions.note("Simulated deaths include the scenario's harvest.")
        return self._sample(1, rows, reads, self.seen["survived"][rows], Individuals.survived)

    def growth(self) -> Sample:
        self._needs("size_next")
        if self.model.growth is None:
            raise UnservedError("the scenario has no [growth]")
        reads = self._reads("growth", partial(self._life, "growth"))
        rows = self._usable("growth", self.selection.growth(self._roles(reads)), reads)
        return self._of_sizes(2, rows, reads, self.seen["size_next"][rows], Individuals.next_size)

    @cached_property
    def _whole_broods(self) -> Sample:
        """Each female's whole brood, which is 0 if she did not breed; or just whether she did."""
        seen, (reads, survivors) = self.seen, self._breeding()
        roles = self._roles(reads)
        if "brood" not in seen.headings:
            rows = self._females(
                "breeding", self.selection.breeding(roles, False, survivors), reads
            )
            sample = self._sample(3, rows, reads, seen["breeds"][rows], Individuals.bred)
            return replace(sample, is_breeding=True)

        def draw(individuals: Individuals, values: Values, shape: Shape) -> Array:
            return individuals.bred(values, shape) * individuals.breeders_brood(values, shape)

        if not (seen.has_column("breeds") & seen.has_column("brood")).any():
            rows = self.selection.brood("brood", roles, False, survivors)
            rows = self._females("brood", rows, reads)
            if seen["brood"][rows].all() and self._has_blank_broods(survivors):
                raise UnservedError(
                    "broods are never 0 but sometimes blank, so may be those of breeders alone; "
                    "give --breeds"
                )
            return self._sample(3, rows, reads, seen["brood"][rows], draw)
        rows = self.selection.breeding(roles, False, survivors)
        rows = self._females("breeding", rows[seen.has_column("brood")[rows]], reads)
        broods = np.where(seen["breeds"][rows] == 1, seen["brood"][rows], 0)
        if (blank := ~np.isfinite(broods)).any():  # to drop them would understate breeding
            breeders = self._sample(
                4, rows[blank], reads, broods[blank], Individuals.breeders_brood
            )
            broods[blank] = breeders.simulate(self.model, range(1))[0]
            self.conditions.note(
                f"{counted(blank.sum(), 'breeder')} had no brood recorded, and got one drawn from "
                "the scenario."
            )
        return self._sample(3, rows, reads, broods, draw)

    def brood(self) -> Sample:
        return self._whole_broods

    def breeders_broods(self) -> Sample:
        """The broods whose variance is checked: breeders' alone, if they can be told."""
        self._needs("brood")
        seen, (reads, survivors) = self.seen, self._breeding()
        assert self.model.mating
        broods = seen["brood"][seen.known("brood")]
        if np.count_nonzero(broods % 1) > len(broods) / 10:
            raise UnservedError("the broods are not whole numbers, so have no count's variance")
        if "breeds" not in seen.headings or self.model.mating.breeds.by_sex[FEMALE].equals(1):
            return self.brood()
        rows = self.selection.brood("brood", self._roles(reads), True, survivors)
        rows = self._females("brood", rows, reads)
        least = float(seen["brood"][rows].all())  # as where breeding is told by a brood above 0

        def draw(individuals: Individuals, values: Values, shape: Shape) -> Array:
            def once(own: Values, shape: Shape) -> tuple[Array, Array]:
                brood = individuals.breeders_brood(own, shape)
                return brood, (brood >= least) | (individuals.breeding(own)[1] == 0)

            return until(once, values, shape)

        return self._sample(5, rows, reads, seen["brood"][rows], draw)

    def recruits(self) -> Sample:
        seen, model, recruits = self.seen, self.model, self.selection.recruits
        if len(recruits.rows) < FEWEST_ROWS:
            raise UnservedError(
                f"the data hold {counted(len(recruits.rows), 'recruit')}, and it needs "
                f"{FEWEST_ROWS}; mark them with --recruit, or give --recruits FILE"
            )
        reads = self._reads("recruits", self._recruits_sizes)
        if "father_size" in reads:
            raise UnservedError("a recruit's size follows its father's, which a census cannot see")
        mothers = self._mothers() if "mother_size" in reads else None
        kept = np.zeros(len(seen), bool)
        kept[recruits.rows] = True
        sexed = any(len(set(x.by_sex)) > 1 for x in self._recruits_sizes(model).parameters)
        for role in self._roles(reads):
            if role != "sex" or sexed:
                lacking = kept & ~seen.known(role)
                kept &= ~self.selection.drop("recruits", lacking, f"has no {role.rstrip('_')}")
        rows = self._usable("recruits", np.flatnonzero(kept), reads)
        sizes = recruits.sizes[np.searchsorted(recruits.rows, rows)]

        def draw(individuals: Individuals, values: Values, shape: Shape) -> Array:
            rng, distribution = individuals.rng, self._recruits_sizes(individuals.model)
            if mothers:  # random weights stand for other samples of mothers
                weights = mothers[1] * rng.exponential(size=(shape[0], len(mothers[1])))
                chosen = [rng.choice(mothers[0], shape[1], p=w / w.sum()) for w in weights]
                values = values | {"given mother_size": np.array(chosen)}
            return individuals.recruit_size(distribution, values, shape)

        sample = self._of_sizes(6, rows, reads, sizes, draw, born=True)
        return replace(sample, size=np.zeros(len(rows)), sex=sample.sex * sexed)

    def _recruits_sizes(self, model: Model) -> SizeDistribution:
        staged = any(p.young and not p.young.together.always(0) for p in model.processes(Join))
        if model.offspring.size is None or model.births or staged:
            raise UnservedError(
                "the scenario's recruits come by [[births]] or through stages, and a census "
                "does not say by which way"
            )
        if model.steps_per_year > 1 and self.conditions.steps > 1:
            raise UnservedError("recruits may have grown for some steps before they were measured")
        return model.offspring.size

    def _mothers(self) -> tuple[Array, Array]:
        """The sizes of the data's females, and their expected young."""
        seen, size = self.seen, self.model.size
        assert size
        reads, survivors = self._breeding()
        if survivors:
            reads |= self._reads("survival", partial(self._life, "survival"))
        usable = [seen.known(role) for role in self._roles(reads)]
        usable += [(seen["size"] >= size.min) & (seen["size"] <= size.max), seen.females]
        rng = np.random.default_rng([self.conditions.seed, 7])
        rows = rng.permutation(np.flatnonzero(np.all(usable, axis=0)))[:_MOST_MOTHERS]
        values = self.conditions.at(rows, reads, range(1))
        young = Individuals(self.model, FEMALE, 1, rng).expected_young(values) if len(rows) else 0
        if not np.any(young):
            raise UnservedError("a recruit's size follows its mother's, and no row could be one")
        self.conditions.note(
            "A recruit's size follows its mother's. Simulated mothers are the data's females, in "
            "proportion to their expected young, which holds if those were sampled at random."
        )
        return values["size"], np.broadcast_to(young, (1, len(rows)))[0]

    def _needs(self, role: str) -> None:
        if role not in self.seen.headings:
            raise UnservedError(f"no {flag(role)} column was given")

    def _life(self, outcome: str, model: Model) -> object:
        """The processes on which survival, or a survivor's size, depends."""
        assert model.size
        processes, many = on_size_axis(model), self.conditions.steps > 1
        if many and any(isinstance(process, Move) for process in processes):
            raise UnservedError("individuals may change sex, class or stage between two censuses")
        late = [p for p in processes if isinstance(p, Harvest) and p.when == "after_growth"]
        deaths: list[object] = [p for p in processes if isinstance(p, Harvest | Survive)]
        deaths += [
            p.mating.breeds
            for p in processes
            if isinstance(p, Reproduce) and p.mating and p.mating.parent == "dies"
        ]
        changes = [p for p in processes if isinstance(p, Grow | Mature)]
        if outcome == "growth" and not (many or late):
            return model.growth
        if model.harvest and model.harvest.method == "quota":
            raise UnservedError("a quota's toll depends on the whole stock; give it as a rate")
        if outcome == "survival" and not (many or late or model.size.outside == "die"):
            return tuple(deaths)
        self._refuse_lasting("growth")
        return *deaths, *changes

    def _breeding(self) -> tuple[frozenset[str], bool]:
        """What breeding reads, and whether the rows to use are just the survivors'."""
        seen, mating = self.seen, self.model.mating
        if not {"breeds", "brood"} & seen.headings.keys():
            raise UnservedError("no --brood or --breeds column was given")
        if mating is None or mating.is_idle:
            raise UnservedError("the scenario has no [mating], so no broods")
        if self.model.steps_per_year > 1 and self.conditions.steps > 1:
            raise UnservedError("the scenario breeds in several steps between two censuses")

        def part(model: Model) -> object:
            assert model.mating
            return model.mating.breeds, model.mating.batches[FEMALE], model.mating.dispersion

        survivors = mating.parent == "must_survive" or self.selection.only_survivors_have_broods
        return self._reads("brood", part, "mature"), survivors

    def _has_blank_broods(self, survivors: bool) -> bool:
        seen = self.seen
        could = (
            seen.females & seen.has_column("brood") & ((seen["survived"] != 0) | (not survivors))
        )
        return bool(np.isnan(seen["brood"][could]).any())

    def _refuse_lasting(self, outcome: str) -> None:
        for name in _LASTING[outcome]:
            if name in self.model.departures.in_force():
                raise UnservedError(
                    f"under individuals.{name} it depends on more than a row shows; set that to 0"
                )

    def _reads(self, outcome: str, part: Part, *more: str) -> frozenset[str]:
        self._refuse_lasting(outcome)
        model, dies = self.model, outcome == "survival"
        more += ("age",) * (dies and model.dies_at_max_age)
        more += ("mature",) * (dies and model.mating is not None and model.mating.parent == "dies")
        return self.conditions.reads(part, *more)

    def _roles(self, reads: frozenset[str]) -> list[str]:
        """Every column that a row needs, apart from its size."""
        covariates = self.conditions.covariates.keys() & reads & self.seen.headings.keys()
        return [*self.conditions.roles(reads), *["sex"] * self.by_sex, *sorted(covariates)]

    def _females(self, rate: str, rows: Array, reads: frozenset[str]) -> Array:
        return self._usable(
            rate, rows[self.seen["sex"][rows] != MALE] if self.by_sex else rows, reads
        )

    def _usable(self, rate: str, rows: Array, reads: frozenset[str]) -> Array:
        """Without the rows for which the scenario has no rates; and if many, a random sample."""
        seen, size, drop = self.seen, self.model.size, self.selection.drop
        assert size
        kept = np.zeros(len(seen), bool)
        kept[rows] = True
        if rate != "recruits":
            outside = kept & ((seen["size"] < size.min) | (seen["size"] > size.max))
            kept &= ~drop(rate, outside, "has a size outside the scenario's range")
        if "year" in self.conditions.roles(reads):
            unlisted = kept & np.isnan(self.conditions.year)
            kept &= ~drop(rate, unlisted, "is of a year that the scenario does not list")
        if (count := int(kept.sum())) < FEWEST_ROWS:
            beyond = f" in the scenario's sizes, {size.min:g} to {size.max:g}" * (count < len(rows))
            raise UnservedError(f"it has {counted(count, 'row')}{beyond}, and needs {FEWEST_ROWS}")
        if count > (most := MOST_ROWS // min(self.conditions.steps, 5)):
            turn = np.random.default_rng(0).permutation(seen.animal.max() + 1)[seen.animal]
            kept &= turn <= np.partition(turn[kept], most - 1)[most - 1]
            self.conditions.note(
                f"A check with over {most:,} rows uses about so many, of individuals drawn at "
                "random."
            )
        return np.flatnonzero(kept)

    def _of_sizes(
        self,
        stream: int,
        rows: Array,
        reads: frozenset[str],
        sizes: Array,
        draw: Draw,
        born: bool = False,
    ) -> Sample:
        """Simulated sizes are rounded as the real ones were."""
        assert self.model.size
        sizes = self.conditions.on_classes(sizes)
        step = 0.0 if self.model.size.class_width else rounding_step(sizes)
        # A trace of noise in data and simulations alike gives fixed sizes a spread to divide by.
        trace = 1e-6 * (self.model.size.max - self.model.size.min)

        def rounded(individuals: Individuals, values: Values, shape: Shape) -> Array:
            drawn = draw(individuals, values, shape)
            if step:
                drawn = sizes[0] + np.round((drawn - sizes[0]) / step) * step
            return drawn + trace * individuals.rng.standard_normal(shape)

        noise = trace * np.random.default_rng(stream).standard_normal(len(rows))
        return self._sample(stream, rows, reads, sizes + noise, rounded, born)

    def _sample(
        self,
        stream: int,
        rows: Array,
        reads: frozenset[str],
        observed: Array,
        draw: Draw,
        born: bool = False,
    ) -> Sample:
        """`born` rows with a first size came of the year before their own."""
        seen, conditions = self.seen, self.conditions
        sex = (seen["sex"][rows] == MALE) & self.by_sex
        back = seen.known("size")[rows] & born

        def simulate(model: Model, replicates: range) -> Array:
            outcomes = np.empty((len(replicates), len(rows)))
            rng = np.random.default_rng([conditions.seed, stream, replicates.start, 0])
            stride = max(_VALUES_AT_ONCE // len(rows), 1)
            for first in range(0, len(replicates), stride):
                some = replicates[first : first + stride]
                for each in np.unique(sex):
                    own = sex == each
                    values = conditions.at(rows[own], reads, some, back[own])
                    individuals = Individuals(model, int(each), conditions.steps, rng)
                    drawn = draw(individuals, values, (len(some), own.sum()))
                    outcomes[first : first + stride, own] = drawn
            return outcomes

        year = np.nan_to_num(seen["year"][rows], nan=-1).astype(int) + 1
        traits = seen["size"][rows], sex * 1, year, seen.animal[rows]
        return Sample(
            simulate,
            self.model,
            self.simulations,
            observed,
            *traits,
            1 if born else conditions.steps,
        )
