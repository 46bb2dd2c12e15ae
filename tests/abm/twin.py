"""The individual engine again, in plain Python: one object an animal, one draw at a time.

It takes formulas from the model, and the order of events from the file's own keys.
"""

import math
import operator
from collections import Counter
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import stats

from scenario_spec.model.population import class_total
from scenario_spec.model.rates import CLASS, SEXES, rates_in

FUNCTIONS = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
    "negate": operator.neg,
    "exp": math.exp,
    "log": math.log,
    "sqrt": math.sqrt,
    "abs": abs,
    "min": min,
    "max": max,
    "logistic": lambda x: 1 / (1 + math.exp(-x)),
    "normal_cdf": lambda x: math.erfc(-x / math.sqrt(2)) / 2,
    "where": lambda test, yes, no: yes if test else no,
}


@cache
def function_of(node):
    if node.op == "number":
        return lambda names: node.value
    if node.op == "name":
        return operator.itemgetter(node.text)
    apply, operands = FUNCTIONS[node.op], [function_of(arg) for arg in node.args]
    return lambda names: apply(*[operand(names) for operand in operands])


@cache
def johnson_moments(skew, tail):
    return stats.johnsonsu(-skew, tail).stats("mv")


def groups(model):
    """The totals that count each stage, and each sex in each class."""
    sexes = range(model.sexes)
    return [*model.stages, *(class_total(c, s, "census") for c in model.class_names for s in sexes)]


@dataclass(eq=False)
class Animal:
    sex: int
    size: float
    age: int
    mature: bool
    stage: str | None = None
    label: int = 0


class Twin:
    """`animals` are those with a size, and `dormant` those in discrete stages."""

    def __init__(self, file, model, founders, rng):
        self.file, self.model, self.rng = file, model, rng
        self.stages = list(file.get("stages", ()))
        self.classes = file.get("classes", [])
        self.by_key = {rate.key: rate for rate in rates_in(model.schedule)}
        kinds = rng.choice(len(founders.share), round(founders.number), p=founders.share)
        sizes = rng.uniform(founders.smallest[kinds], founders.largest[kinds])
        columns = [founders.sex[kinds], sizes, founders.age[kinds], founders.mature[kinds]]
        stages = np.full(len(kinds), -1) if founders.stage is None else founders.stage[kinds]
        columns.append(np.array([*self.stages, None])[stages])
        if self.classes:
            columns.append(founders.label[kinds])
        self.sort([Animal(*row) for row in zip(*(c.tolist() for c in columns), strict=True)])
        self.landed = 0
        self.catch = [0] * model.sexes

    def sort(self, everyone):
        self.animals = [a for a in everyone if a.stage is None]
        self.dormant = [a for a in everyone if a.stage is not None]

    def rate(self, rate, animal=None, sex=None):
        if animal:
            self.names["size"] = self.names["mother_size"] = animal.size
            self.names["age"] = min(animal.age, self.model.max_age or animal.age)
            self.names["mature"], self.names[CLASS] = animal.mature, animal.label
        return function_of(rate.by_sex[animal.sex if sex is None else sex])(self.names)

    def happens(self, chance):
        return self.rng.random() < chance

    def rounded(self, amount):
        return int(amount + self.rng.random())

    def weathers(self, years):
        deviates, rng = {v.name: self.rng.normal() for v in self.model.environment}, self.rng
        for year in range(years):
            weather, picks = {}, {}
            for v in self.model.environment:
                count, rho = len(v.series), v.autocorrelation
                deviates[v.name] = rho * deviates[v.name] + rng.normal(0, math.sqrt(1 - rho**2))
                drawn = picks.setdefault(count, rng.integers(count))
                at = {"repeat": year % count, "hold": min(year, count - 1), "resample": drawn}
                weather[v.name] = v.series[at[v.order]] + v.sd * deviates[v.name]
            yield weather

    def run(self, years):
        """By sex the final count, mature, summed size, dormant and catch; then `groups`' counts."""
        model = self.model
        for year, weather in enumerate(self.weathers(years)):
            for season in range(1, model.steps_per_year + 1):
                self.names = {"year": year, "season": season, **weather}
                self.step()
        census = np.zeros((model.sexes, 5))
        for animal in self.animals:
            census[animal.sex, :3] += 1, animal.mature, animal.size
        for animal in self.dormant:
            census[animal.sex, [0, 3]] += 1
        census[:, 4] = self.catch
        return np.r_[census.ravel(), [self.take_totals()[name] for name in groups(model)]]

    def take_totals(self):
        totals = {}
        for total in self.model.totals:
            if total.over == "census":
                members = sum(total.name in ("total", a.stage) for a in self.dormant)
                amount = members + sum(self.rate(total.each, a) for a in self.animals)
                totals[total.name] = self.names[total.name] = amount / self.model.scale
        return totals

    def recall(self, totals):
        """Last year's first census and harvest. In year 0, this census and no harvest."""
        if self.names["season"] == 1:
            opening = Counter(totals)
            self.last_year = self.this_year if self.names["year"] else opening.copy()
            self.this_year = opening
        self.names |= {t.name: self.last_year[t.recalls] for t in self.model.totals if t.recalls}

    def step(self):
        model, file = self.model, self.file
        self.recall(self.take_totals())
        when = file["harvest"].get("when", "after_growth") if "harvest" in file else None
        late = file.get("mating", {}).get("parent") == "must_survive"
        young = self.bear("at_census", self.animals + self.dormant) + ([] if late else self.breed())
        if when == "before_survival":
            self.harvest()
        if when == "with_survival" and model.harvest.method == "quota":
            self.survive(0.5)
            self.harvest()
            self.survive(0.5)
        elif when == "with_survival":
            self.animals = [a for a in self.animals if self.outlives_anglers(a)]
        else:
            self.survive(1)
        if late:
            young += self.breed()
        self.dormant = [
            a
            for a in self.dormant
            if self.happens(self.rate(self.by_key[f"stages.{a.stage}.survival"], a))
        ]
        young += self.bear("must_survive", self.animals + self.dormant)
        if when == "before_growth":
            self.harvest()
        waiting = [a for a in self.dormant if self.lives_through_stage(a)]
        for animal in self.animals:
            animal.stage = self.choose(animal, {s: f"stages.{s}.enter" for s in self.stages})
        waiting = [a for a in waiting + [a for a in self.animals if a.stage] if self.ages(a)]
        self.animals = [a for a in self.animals if not a.stage and self.grow(a)]
        if when == "after_growth":
            self.harvest()
        for animal in self.animals if "moves" in file else ():
            self.move(animal)
        if self.names["season"] == model.steps_per_year:
            self.change_sex(file.get("individuals", {}).get("sex_change_rate", 0))
        self.sort(self.animals + [a if a.stage else self.test_maturity(a) for a in waiting + young])

    def survive(self, part):
        survival = self.model.survival
        self.animals = [a for a in self.animals if self.happens(self.rate(survival, a) ** part)]

    def choose(self, animal, keys):
        """One of some ways that exclude each other, given the key of each one's chance; or None."""
        luck = self.rng.random() if keys else 1
        for way, key in keys.items():
            luck -= self.rate(self.by_key[key], animal) if key in self.by_key else 0
            if luck < 0:
                return way
        return None

    def lives_through_stage(self, animal):
        stage, table = f"stages.{animal.stage}", self.file["stages"][animal.stage]
        moves = {other: f"{stage}.moves.{other}" for other in table.get("moves", ())}
        way = self.choose(animal, moves | {"emerge": f"{stage}.emerge"})
        if way != "emerge":
            animal.stage = way or animal.stage
            return True
        own = self.model.size_distributions[2 + self.stages.index(animal.stage)]
        sizes = own if "size" in table else self.model.offspring.size
        animal.stage, animal.size = None, self.draw_size(sizes, animal, animal.sex, 0)
        return animal.size is not None

    def move(self, animal):
        def destination(origin):
            ends = [move["to"] for move in self.file["moves"] if move["from"] == origin]
            return self.choose(animal, {to: f"moves.{origin}_to_{to}" for to in ends})

        if to := destination(SEXES[animal.sex]):
            animal.sex = SEXES.index(to)
            if not self.model.maturity_probability:
                self.test_maturity(animal)
        if self.classes and (to := destination(self.classes[animal.label])):
            animal.label = self.classes.index(to)

    def bear(self, when, everyone):
        young = []
        for table in self.file.get("births", ()):
            birth = next(each for each in self.model.births if each.name == table["name"])
            if table.get("parent", "at_census") != when:
                continue
            origin, to = table.get("from"), table.get("to")
            stage = origin if origin in self.stages else None
            parents = [None] if "number" in table else [a for a in everyone if a.stage == stage]
            for parent in parents:
                sex = parent.sex if parent else 0
                mean = self.rate(birth.mean, parent, sex) * (1 if parent else self.model.scale)
                for _ in range(self.rng.poisson(mean)):
                    is_female = self.happens(self.rate(birth.female_share, parent, sex))
                    label = (
                        self.classes.index(to) if to in self.classes else parent and parent.label
                    )
                    child = Animal(
                        int(not is_female), 0, table.get("age", self.model.first_age), False
                    )
                    child.stage, child.label = to if to in self.stages else None, label or 0
                    if child.stage is None:
                        child.size = self.draw_size(birth.size, parent, child.sex, 0)
                    young += [child] * (child.size is not None and child.sex < self.model.sexes)
        return young

    def change_sex(self, chance):
        for animal in self.animals if chance else ():
            if animal.sex == 0 and animal.mature and self.happens(chance):
                animal.sex = 1
                self.test_maturity(animal)

    def breed(self):
        model, mating = self.model, self.model.mating
        if mating is None:
            number = self.rng.poisson(self.rate(model.offspring.number, sex=0) * model.scale)
            return [young for _ in range(number) if (young := self.hatch(None, None))]
        adults = [a for a in self.animals if a.mature]
        if self.file["mating"].get("pool") != "class":
            return self.spawn(adults)
        pools = [[a for a in adults if a.label == label] for label in range(len(self.classes))]
        return [young for pool in pools for young in self.spawn(pool)]

    def spawn(self, adults):
        mating, dispersion = self.model.mating, self.file["mating"].get("brood_dispersion")
        batches = ([], [])  # a list entry for each batch: the animal that made it
        for animal in adults:
            if self.happens(self.rate(mating.breeds, animal)):
                mean = self.rate(mating.batches[animal.sex], animal)
                mean *= self.rng.gamma(dispersion, 1 / dispersion) if dispersion else 1
                made = self.rng.poisson(mean) if mating.poisson else self.rounded(mean)
                batches[animal.sex].extend([animal] * made)
                if mating.parent == "dies":
                    self.animals.remove(animal)
        eggs, sires = batches
        if mating.rule == "gamete_pool":
            self.rng.shuffle(eggs)
            eggs = eggs[: len(sires)]
        males = [a for a in adults if a.sex == 1]
        mated = 1
        if mating.rule == "harmonic" and eggs:
            mated = len(males) / (
                len(males) + (len(adults) - len(males)) / mating.constants["harem_size"]
            )
        weights = [1] * len(sires)
        if mating.sire_weight:
            sires, weights = males, [self.rate(mating.sire_weight, a) for a in males]
        if mating.needs_sire and not sum(weights):
            return []
        running = np.cumsum(weights)
        young = []
        for mother in eggs * mating.batch_size:
            if self.happens(mated * self.rate(mating.fertilisation, mother)):
                father = (
                    sires[running.searchsorted(self.rng.random() * running[-1])] if sires else None
                )
                young.append(self.hatch(mother, father))
        return [animal for animal in young if animal]

    def hatch(self, mother, father):
        model, offspring = self.model, self.model.offspring
        sex = int(not self.happens(self.rate(offspring.female_share, mother, 0)))
        if sex >= model.sexes or not self.happens(self.rate(offspring.survival, mother, sex)):
            return None
        self.names["father_size"] = father and father.size
        young = Animal(sex, 0, model.first_age, False, label=mother.label if mother else 0)
        if offspring.classes:
            shares = [self.rate(share, mother, sex) for share in offspring.classes[:-1]]
            young.label = self.rng.choice(len(shares), p=shares)
        young.stage = self.choose(young, {s: f"stages.{s}.young" for s in self.stages})
        if young.stage is None:
            young.size = self.draw_size(offspring.size, mother, sex, 0)
        return None if young.size is None else young

    def grow(self, animal):
        if growth := self.model.growth:
            animal.size = self.draw_size(growth, animal, animal.sex, animal.size)
        return animal.size is not None and self.ages(animal) and self.test_maturity(animal)

    def ages(self, animal):
        """Whether it is young enough to live on."""
        animal.age += self.names["season"] == self.model.steps_per_year
        return not (self.model.dies_at_max_age and animal.age > self.model.max_age)

    def test_maturity(self, animal):
        model = self.model
        if model.maturity_probability:
            animal.mature &= "ogive" not in self.file["maturity"]
            animal.mature |= self.happens(self.rate(model.maturity_probability, animal))
        else:
            animal.mature = (
                not model.maturity_size or animal.size >= model.maturity_size[animal.sex]
            )
        return animal

    def draw_size(self, distribution, animal, sex, start):
        if distribution is None:
            return 0
        if parts := distribution.parts:
            weights = [self.rate(w, animal, sex) for w in distribution.shape[1 : 1 + len(parts)]]
            return self.draw_size(parts[self.rng.choice(len(parts), p=weights)], animal, sex, start)
        start *= distribution.of_increment
        shape = [self.rate(rate, animal, sex) for rate in distribution.shape]
        size, rng, family = self.model.size, self.rng, distribution.family
        mean, sd = (self.rate(r, animal, sex) for r in (distribution.mean, distribution.spread))
        if size.class_width and family != "beta_binomial":
            draws = size.min + size.class_width * (np.arange(size.classes) + 0.5) - start
            density = np.exp(-(((draws - mean) / sd) ** 2) / 2)
            if family == "gamma":
                density = draws ** ((mean / sd) ** 2 - 1) * np.exp(-draws * mean / sd**2)
            return start + draws[density.cumsum().searchsorted(rng.random() * density.sum())]
        low = max(distribution.min[sex], size.min - start)
        high = min(distribution.max[sex], size.max - start)
        if size.outside == "redraw" and 0 <= high - low < 1e-3 * sd:
            # Hardly any draw would land in so narrow a gap, and across it the density is flat.
            return start + rng.uniform(low, high)
        while True:
            if family == "normal":
                draw = rng.normal(mean, sd)
            elif family == "lognormal":
                variance = math.log(1 + (sd / mean) ** 2)
                draw = rng.lognormal(math.log(mean) - variance / 2, math.sqrt(variance))
            elif family == "gamma":
                draw = rng.gamma((mean / sd) ** 2, sd**2 / mean)
            elif family == "beta_binomial":
                alpha = sd * mean / (distribution.trials * size.class_width - mean)
                draw = size.class_width * rng.binomial(distribution.trials, rng.beta(alpha, sd))
            elif family == "t":
                draw = mean + sd * rng.standard_t(*shape) * math.sqrt(1 - 2 / shape[0])
            elif family == "johnson_su":
                centre, variance = johnson_moments(*shape)
                sinh = math.sinh((rng.normal() + shape[0]) / shape[1])
                draw = mean + sd * (sinh - centre) / math.sqrt(variance)
            elif family == "uniform":
                draw = mean + sd * math.sqrt(3) * rng.uniform(-1, 1)
            elif family == "histogram":
                edges, below = distribution.table.values
                draw = mean + sd * np.interp(rng.random(), below, edges)
            else:
                draw = mean
            if distribution.min[sex] <= draw <= distribution.max[sex]:
                if size.min <= start + draw <= size.max:
                    return start + draw
                if size.outside != "redraw":
                    return (
                        None
                        if size.outside == "die"
                        else min(max(start + draw, size.min), size.max)
                    )

    def legal(self, animal):
        harvest = self.model.harvest
        protected = harvest.protect and harvest.protect[0] <= animal.size <= harvest.protect[1]
        inside = harvest.min_size[animal.sex] <= animal.size <= harvest.max_size[animal.sex]
        return inside and not protected

    def outlives_capture(self, animal):
        harvest = self.model.harvest
        if self.happens(self.rate(harvest.keep if self.legal(animal) else harvest.illegal, animal)):
            self.catch[animal.sex] += 1
            self.landed += self.rate(harvest.weight, animal) if harvest.weight else 0
            for total in (each for each in self.model.totals if each.over == "harvest"):
                self.this_year[total.name] += self.rate(total.each, animal) / self.model.scale
            return False
        return not self.happens(self.rate(harvest.release_mortality, animal))

    def outlives_anglers(self, animal):
        hazard = -math.log(self.rate(self.model.survival, animal))
        death = self.rng.exponential(1 / hazard)
        captures = self.rng.poisson(self.rate(self.model.harvest.amount, animal) * min(death, 1))
        return all(self.outlives_capture(animal) for _ in range(captures)) and death > 1

    def until_quota_is_full(self):
        """Yield captures in their order. It reads the weight `landed` from those so far."""
        harvest = self.model.harvest
        for sexes in [(0, 1)] if harvest.shared_quota else [(0,), (1,)]:
            quota, self.landed = self.rate(harvest.amount, sex=sexes[0]) * self.model.scale, 0
            own, luck = [a for a in self.animals if a.sex in sexes], self.rng.random()
            for animal in sorted(own, key=lambda a: self.rng.random() / self.rate(harvest.gear, a)):
                if quota - self.landed < luck * self.rate(harvest.weight, animal):
                    break
                yield animal

    def harvest(self):
        harvest = self.model.harvest
        if harvest.method == "rate":
            captured = [a for a in self.animals if self.happens(self.rate(harvest.amount, a))]
        elif harvest.gear:
            captured = self.until_quota_is_full()
        else:
            captured = []
            for sexes in [(0, 1)] if harvest.shared_quota else [(0,), (1,)]:
                legal = [a for a in self.animals if a.sex in sexes and self.legal(a)]
                self.rng.shuffle(legal)
                captured += legal[
                    : self.rounded(self.rate(harvest.amount, sex=sexes[0]) * self.model.scale)
                ]
        dead = {a for a in captured if not self.outlives_capture(a)}
        self.animals = [a for a in self.animals if a not in dead]
