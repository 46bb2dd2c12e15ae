"""Generated formulas, and generated scenarios that are awkward but valid."""

from dataclasses import dataclass

import numpy as np
from hypothesis import strategies as st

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


_NUMBERS = st.integers(0, 900).map(lambda n: str(n / 100))
formulas = st.recursive(
    st.sampled_from(["size", "size", "year"]) | _NUMBERS, _larger, max_leaves=12
)

#: The length of the runs that generated scenarios are written for.
YEARS = 3


@dataclass(frozen=True)
class Generated:
    """A scenario's tables, and the sizes at which it was written to jump or to bend sharply."""

    tables: dict
    breaks: list[float]


def scenario(seed):
    return _Writer(seed).scenario()


def life_cycle(seed):
    """As `scenario`, with classes, moves, births, and every distribution and kind of year."""
    return _LifeCycleWriter([seed, 1]).scenario()


class _Writer:
    """Writes an animal of about 1 to 20 units of size, a unit being from 1e-6 to 5e5."""

    def __init__(self, seed):
        self.rng, self.breaks = np.random.default_rng(seed), []
        self.unit = 1.0 if self.chance(0.3) else self.rounded(10 ** self.between(-6, 5.7))
        self.x = f"(size/{self.unit})"
        self.sexes, self.seasons = self.one_of(1, 2, 2), self.one_of(1, 1, 1, 2)
        self.slow = self.chance(0.1)
        self.ages = range(self.one_of(0, 1), self.one_of(3, 5) + 1) if self.chance(0.25) else None
        self.environment = {}

    def chance(self, p):
        return self.rng.random() < p

    def one_of(self, *choices):
        return choices[self.rng.integers(len(choices))]

    @staticmethod
    def rounded(value):
        return float(f"{value:.6g}")

    def between(self, low, high):
        return self.rounded(self.rng.uniform(low, high))

    def size(self, low, high):
        return self.rounded(self.rng.uniform(low, high) * self.unit)

    def limit(self, low, high):
        self.breaks.append(self.size(low, high))
        return self.breaks[-1]

    def by_sex(self, make):
        return (
            {"female": make(), "male": make()} if self.sexes == 2 and self.chance(0.4) else make()
        )

    def some_of(self, **makers):
        return {key: make() for key, make in makers.items() if self.chance(0.35)}

    def step(self):
        """A formula that goes from 0 to 1 with size, abruptly."""
        x, unit, at = self.x, self.unit, self.limit(5, 12)
        c, width, power = (
            at / unit,
            self.rounded(10 ** self.between(-4, -1)),
            self.one_of(8, 15, 30),
        )
        about = [at + side * k * width * unit for side in (-1, 1) for k in (1, 3, 7, 14, 25)]
        forms = [
            (f"(size > {at})", []),
            (f"(log(size) >= {np.log(at)})", []),
            (f"(size/10 > {at / 10})", []),
            (f"(1e-5*size^3 > {1e-5 * at**3})", []),
            (f"(exp(-{x}) < {np.exp(-c)})", []),
            (f"where(sqrt({x}) - {c**0.5} <= 0, 0, 1)", []),
            (f"pick(1 + ({x} > {c}), 0, 1)", []),
            (f"(abs({x} - {c + 1}) < 1)", [at + 2 * unit]),
            (f"(({x} - {c})*({x} - {c + 3}) < 0)", [at + 3 * unit]),
            (f"min(max(({x} - {c})/{width}, 0), 1)", [at + width * unit]),
            (f"logistic(({x} - {c})/{width})", about),
            (f"normal_cdf(({x} - {c})/{width})", about),
            (f"size^{power}/(size^{power} + {at}^{power})", []),
            (f"({x} > {c} + 0.3*year)", [at + 0.3 * (YEARS - 1) * unit]),
        ]
        if self.ages:
            forms += 3 * [(f"({x} + 0.4*age > {c})", [at - 0.4 * a * unit for a in self.ages])]
        formula, breaks = self.one_of(*forms)
        self.breaks += breaks
        return formula

    def awkward(self, formula, p=0.3):
        """The formula, perhaps lowered on one side of a step."""
        drop = self.between(0.005, 0.03) if self.slow else self.between(0.1, 0.6)
        return f"({formula})*({1 - drop:.6g} + {drop}*{self.step()})" if self.chance(p) else formula

    def in_time(self):
        """A small term that reads the year or the environment, or 0."""
        if self.chance(0.7):
            return "0"
        if self.chance(0.5):
            cubic = "1e-3*(year + 2000)^3 - 6*(year + 2000)^2 + 12000*(year + 2000) - 8e6"
            return self.one_of(cubic, "0.05*year", "0.3*(year >= 2)", "0.02*(year + 1990) - 39.8")
        listed = [self.between(-0.4, 0.4) for _ in range(3)]
        self.environment["weather"] = self.one_of(listed, {"mean": 0, "sd": 0.2})
        return "weather"

    def survival(self):
        level = self.between(3, 4) if self.slow else self.between(-0.5, 1)
        ageing = " - 0.1*age" if self.ages and self.chance(0.5) else ""
        slope = self.between(0, 0.12)
        return self.awkward(f"logistic({level} + {slope}*{self.x}{ageing} + {self.in_time()})")

    def draw(self, mean, sd):
        family = self.one_of("normal", "normal", "lognormal", "gamma", "fixed")
        return {"distribution": family, "mean": mean} | ({} if family == "fixed" else {"sd": sd})

    def growth(self):
        if self.slow:
            mean = self.size(0.08, 0.25)
            table = self.draw(mean, self.rounded(mean * self.between(0.4, 1)))
            return table | {"of": "increment"}
        if self.chance(0.4):
            table = self.draw(self.size(1, 3), self.size(0.4, 1.2)) | {"of": "increment"}
            table |= {"min": 0} if table["distribution"] == "normal" and self.chance(0.5) else {}
        else:
            sd = self.one_of(self.size(0.15, 2), f"{self.size(0.3, 1)} + 0.04*size")
            table = self.draw(f"{self.size(3, 5)} + {self.between(0.5, 0.8)}*size", sd)
        if table["distribution"] != "fixed":
            table["mean"] = self.awkward(table["mean"], 0.15)
        return table

    def amount(self):
        power, level = self.one_of(0, 1, 1, 3, 6), self.between(1.5, 4) * (0.1 if self.slow else 1)
        return self.awkward(f"{level / (11 * self.unit) ** power:.6g}*size^{power}")

    def mating(self):
        rule = self.one_of("female", "harmonic", "gamete_pool") if self.sexes == 2 else "female"
        table = {"rule": rule, "brood": self.amount()}
        if rule == "harmonic":
            table["harem_size"] = self.between(1, 4)
        elif rule == "gamete_pool":
            batches = {"egg_batches": table["brood"], "milt_batches": self.amount()}
            table = {"rule": rule, **batches, "batch_size": self.one_of(1, 2)}
        return table | self.some_of(
            breeds=lambda: self.awkward(self.between(0.4, 0.9)),
            brood_distribution=lambda: "fixed",
            parent=lambda: self.one_of("must_survive", "dies"),
        )

    def harvest(self):
        limits = self.some_of(
            min_size=lambda: self.by_sex(lambda: self.limit(5, 9)),
            max_size=lambda: self.limit(11, 14),
            protect=lambda: [self.limit(9, 9.5), self.limit(10, 11)],
        )
        release = self.some_of(
            keep=lambda: self.between(0.3, 1),
            release_mortality=lambda: self.between(0, 0.5),
            illegal=lambda: self.between(0, 0.3),
        )
        when = self.one_of("after_growth", "before_growth", "before_survival")
        most = 0.02 if self.slow else 0.3
        rate = self.by_sex(lambda: self.awkward(self.between(0, most)))
        return limits | self.one_of(
            {"rate": rate, "when": when, **release},
            {"rate": rate, "when": when, **release},
            {"encounters": rate, "when": "with_survival", **release},
            {"quota": f"{self.between(0, most / 10)}*total", "when": when},
        )

    def scenario(self):
        outside = self.one_of("redraw", "clamp", "die")
        inherited = f"{self.size(2.5, 3.5)} + 0.1*mother_size"
        young = self.draw(
            self.one_of(self.size(3.5, 5), self.size(3.5, 5), inherited), self.size(0.1, 1.2)
        )
        tables = {
            "format": 1,
            "name": "Generated",
            "sexes": self.sexes,
            "steps_per_year": self.seasons,
            "size": {
                "min": self.one_of(0, self.size(1, 3)),
                "max": self.size(15, 20),
                "outside": outside,
            },
            "survival": {"probability": self.by_sex(self.survival)},
            "growth": self.growth(),
            "mating": self.mating(),
            "offspring": {
                "survival": self.between(0.4, 0.9),
                "female_share": self.between(0.4, 0.6),
                "size": young,
            },
        }
        if self.chance(0.5):
            tables["maturity"] = {"size": self.by_sex(lambda: self.limit(5, 9))}
        elif self.chance(0.5):
            tables["maturity"] = {"probability": self.awkward(f"logistic({self.x} - 6)")}
        if self.chance(0.6):
            tables["harvest"] = self.harvest()
        if self.chance(0.15):
            power = self.one_of(0, 1, 3, 5.6)
            half = 3e4 * (8 * self.unit) ** power
            tables["totals"] = {"crowding": f"size^{power}"}
            tables["offspring"]["survival"] = f"0.9/(1 + crowding/{half:.6g})"
        if self.ages:
            at_max = "stay" if self.slow else self.one_of("stay", "die")
            tables["age"] = {"first": self.ages[0], "max": self.ages[-1], "at_max": at_max}
        if self.chance(0.15):
            bank = {
                "survival": self.between(0.4, 0.9),
                "young": self.between(0, 0.6),
                "emerge": self.between(0.2, 1),
                "enter": self.one_of(0, self.between(0, 0.02 if self.slow else 0.2)),
                "size": self.draw(self.size(4, 7), self.size(0.5, 1)),
            }
            tables["stages"] = {"bank": bank}
        return Generated(tables | {"environment": self.environment}, self.breaks)


class _LifeCycleWriter(_Writer):
    """Adds the rest of the life cycle's keys to that animal, or writes a matrix in its place."""

    def __init__(self, seed):
        super().__init__(seed)
        self.classes = ["reef", "lagoon", "slope"][: self.one_of(0, 0, 2, 2, 3)]

    def a_class(self):
        return self.one_of(*self.classes)

    def shares(self, count):
        """Fortieths that sum to 1."""
        return ((1 + self.rng.multinomial(40 - count, np.ones(count) / count)) / 40).tolist()

    def in_class(self, formula, p=0.3):
        """The formula, perhaps lowered in some classes."""
        if not (self.classes and self.chance(p)):
            return formula
        drop = self.between(0.005, 0.03) if self.slow else self.between(0.05, 0.4)
        return f"({formula})*(1 - {drop}*(class {self.one_of('==', '!=')} '{self.a_class()}'))"

    def awkward(self, formula, p=0.3):
        return self.in_class(super().awkward(formula, p))

    def in_time(self):
        if self.chance(0.75):
            return super().in_time()
        listed = [self.between(-0.4, 0.4) for _ in range(3)]
        self.environment["weather"] = self.one_of(
            {"mean": 0, "sd": 0.2, "autocorrelation": self.between(-0.8, 0.9)},
            {"values": listed, "order": self.one_of("repeat", "hold", "resample", "resample")},
        )
        return "weather"

    def shaped(self, mean, sd):
        """A draw of about this mean and sd, from a family with a shape or with edges."""
        numbers = not isinstance(mean, str) and not isinstance(sd, str)
        family = self.one_of("t", "johnson_su", "uniform", *["histogram"] * 2 * numbers)
        table = {"distribution": family}
        if family == "t":
            return table | {"mean": mean, "sd": sd, "df": self.one_of(self.between(2.2, 4), 8, 60)}
        if family == "johnson_su":
            shape = {"skew": self.between(-1.5, 1.5), "tail": self.between(0.9, 3)}
            return table | {"mean": mean, "sd": sd, **shape}
        if family == "uniform":
            return table | {"low": f"{mean} - 1.7*({sd})", "high": f"{mean} + 1.7*({sd})"}
        edges = [self.rounded(mean + sd * z) for z in (-2, -0.7, self.between(-0.5, 1), 1.2, 2)]
        return table | {"edges": edges, "weights": self.shares(4)}

    def mixed(self, first, second, size):
        """A mixture, whose weights may read `size`."""
        by_size = f"logistic({size}/{self.unit}/4 - {self.between(0, 2)})"
        weight = self.one_of(self.between(0.3, 0.9), by_size)
        weight = self.awkward(weight) if size == "size" else weight
        parts = [first | {"weight": weight}, second | {"weight": f"1 - ({weight})"}]
        return {"distribution": "mixture", "parts": parts}

    def shaped_growth(self):
        if self.slow:
            mean = self.size(0.08, 0.25)
            return self.shaped(mean, self.rounded(mean * self.between(0.4, 1))) | {
                "of": "increment"
            }
        if self.chance(0.5):
            return self.shaped(self.size(1, 3), self.size(0.4, 1.2)) | {"of": "increment"}
        sd = self.one_of(self.size(0.15, 2), f"{self.size(0.3, 1)} + 0.04*size")
        table = self.shaped(f"{self.size(3, 5)} + {self.between(0.5, 0.7)}*size", sd)
        return table | ({"mean": self.awkward(table["mean"], 0.15)} if "mean" in table else {})

    def growth(self):
        table = self.shaped_growth() if self.chance(0.4) else super().growth()
        if table["distribution"] == "fixed" or self.chance(0.7):
            return table
        stasis = {"distribution": "fixed", "mean": "size"}
        return self.mixed(table, self.one_of(stasis, self.shaped_growth()), "size")

    def first_size(self, has_parent):
        """The size of the young, or of those who leave the bank."""

        def one():
            inherited = f"{self.size(2.5, 3.5)} + {self.between(0.1, 0.3)}*mother_size"
            mean = inherited if has_parent and self.chance(0.3) else self.size(3.5, 6)
            return self.one_of(self.draw, self.shaped, self.shaped)(mean, self.size(0.1, 1.2))

        if self.chance(0.7):
            return one()
        return self.mixed(one(), one(), "mother_size" if has_parent else self.size(5, 9))

    def mating(self):
        table = super().mating()
        if self.chance(0.3):
            table["brood_distribution"] = "negative_binomial"
            table["brood_dispersion"] = self.between(0.3, 5)
        return table | ({"pool": "class"} if self.classes and self.chance(0.5) else {})

    def move(self, origin, to):
        most = self.between(0.02, 0.45) * (0.1 if self.slow else 1)
        chance = self.one_of(most, f"{most}*mature", f"{most}*logistic({self.x}/2 - 4)")
        return {"from": origin, "to": to, "probability": self.awkward(chance)}

    def moves(self):
        """In any order. Each class leads to the next, so that there is one long run."""
        pairs = list(zip(self.classes, np.roll(self.classes, 1).tolist(), strict=True))
        if len(self.classes) > 2:
            pairs += [(to, origin) for origin, to in pairs if self.chance(0.4)]
        if self.sexes == 2:
            pairs += [way for way in (("female", "male"), ("male", "female")) if self.chance(0.3)]
        return [self.move(*pairs[i]) for i in self.rng.permutation(len(pairs))]

    def birth(self, name, has_bank):
        places = self.classes + ["bank"] * has_bank
        table = {"name": name} | self.some_of(female_share=lambda: self.between(0.3, 0.9))
        table |= {
            key: self.one_of(*places) for key in ("from", "to") if places and self.chance(0.4)
        }
        level = self.between(0.05, 0.4) * (0.1 if self.slow else 1)
        in_bank = table.get("from") == "bank"
        if self.chance(0.15):
            table.pop("from", None)
            table["number"] = self.between(50, 1000)
            table |= {"to": self.a_class()} if self.classes else {}
            table |= {"age": self.one_of(*self.ages)} if self.ages and self.chance(0.5) else {}
        elif in_bank:
            table["mean"] = self.in_class(level / 4)
        else:
            forms = level, f"{level}*mature", f"{level}*{self.x}/8"
            table["mean"] = self.by_sex(lambda: self.awkward(self.one_of(*forms)))
        if "mean" in table and self.chance(0.4):
            table["parent"] = "must_survive"
        has_parent = "mean" in table and not in_bank
        if table.get("to") != "bank" and (not has_parent or self.chance(0.6)):
            table["size"] = self.first_size(has_parent)
        return table

    def matrix(self):
        count = self.one_of(1, 2, 3, 5, 12, 40)
        living = self.rng.random((count, count)) * (self.rng.random((count, count)) < 0.4)
        living += np.eye(count, k=-1) + 0.1 * np.eye(count)
        living *= self.rng.uniform(0.2, 0.95, count) / living.sum(axis=0)
        young = np.zeros((count, count))
        young[: self.one_of(1, 2), count // 2 :] = self.rng.uniform(0.1, 2, count - count // 2)
        table = {"P": living.round(5).tolist(), "F": young.round(5).tolist()}
        sizes = np.cumsum([self.size(0.5, 3) for _ in range(count)]).tolist()
        names = [f"stage {number}" for number in range(count)]
        table |= self.one_of({}, {"states": sizes}, {"states": names})
        return Generated({"format": 1, "name": "Generated", "sexes": 1, "matrix": table}, [])

    def scenario(self):
        if self.chance(0.05):
            return self.matrix()
        tables = super().scenario().tables
        offspring, bank = tables["offspring"], tables.get("stages", {}).get("bank")
        if self.chance(0.4):
            offspring["size"] = self.first_size(has_parent=True)
        if bank:
            bank["survival"] = self.in_class(bank["survival"])
            bank["size"] = self.first_size(has_parent=False) if self.chance(0.5) else bank["size"]
        if self.classes:
            tables["classes"] = self.classes
            if self.chance(0.5):
                shares = self.shares(len(self.classes))
                offspring["classes"] = dict(zip(self.classes, shares, strict=True))
        moves = self.moves()
        ways = [(move["from"], move["to"]) for move in moves]
        if ("female", "male") in ways and self.chance(0.5):
            offspring["female_share"] = 1
        births = [self.birth(name, bool(bank)) for name in ("clones", "buds") if self.chance(0.4)]
        of_adults = [birth for birth in births if "mean" in birth and birth.get("from") != "bank"]
        if of_adults and not bank and "totals" not in tables and self.chance(0.3):
            del tables["mating"]
            tables["offspring"] = {"size": offspring["size"]}
        tables |= {key: rows for key, rows in (("moves", moves), ("births", births)) if rows}
        return Generated(tables, self.breaks)
