"""The size range, and the tables that give a distribution of sizes."""

import math
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from scenario_spec.file import distribution_keys as keys
from scenario_spec.file.values import Values
from scenario_spec.formulas.language import Node, shared
from scenario_spec.model.rates import AMOUNT, FINITE, POSITIVE, PROBABILITY, WHOLE, Bounds
from scenario_spec.model.sizes import Numbers, SizeDistribution, SizeRange

MAX_BINS = 8000


class Sizes(Values):
    """Resolves those tables of one file."""

    def size(self) -> SizeRange | None:
        file, table = self.file, self.file.size
        trio = {"size": table, "growth": file.growth, "offspring.size": file.offspring.size}
        if file.mating is None and file.offspring.number is None and file.births:
            del trio["offspring.size"]
        missing = [key for key, part in trio.items() if part is None]
        if 0 < len(missing) < len(trio):
            problem = "is missing; give [size], [growth] and [offspring.size], or none of them"
            raise self.error(missing[0], problem)
        if table is None:
            return None
        low, high = self.constant("size.min", table.min), self.constant("size.max", table.max)
        if low >= high:
            raise self.error("size.max", f"is {high:g}, but must be above size.min, {low:g}")
        width = None
        if table.class_width is not None:
            width = self.constant("size.class_width", table.class_width, POSITIVE)
            classes = (high - low) / width
            if not 1 <= classes <= MAX_BINS or abs(classes - round(classes)) > 1e-6:
                problem = f"must divide the size range into 1 to {MAX_BINS:,} whole classes"
                raise self.error("size.class_width", problem)
        observed = None
        if table.observed is not None:
            least, most = (self.constant("size.observed", end) for end in table.observed)
            if least > most:
                raise self.error("size.observed", "must be [smallest, largest]")
            observed = least, most
        has_weight = table.weight_kg is not None
        return SizeRange(low, high, table.unit, table.outside, width, has_weight, observed)

    def distribution(
        self, key: str, table: keys.Family | None, size: SizeRange | None, traits: Collection[str]
    ) -> SizeDistribution | None:
        if table is None:
            return None
        if size is None:
            raise self.error(key, "needs a [size] table")
        if table.of == "increment" and key.partition(".")[0] != "growth":
            raise self.error(f"{key}.of", "only growth can be of an increment")
        low = self.limits(f"{key}.min", table.min, -math.inf)
        high = self.limits(f"{key}.max", table.max, math.inf)
        if any(a >= b for a, b in zip(low, high, strict=True)):
            raise self.error(f"{key}.max", f"must be above {key}.min")
        zero, positive = self.rate(f"{key}.sd", 0, AMOUNT), table.distribution in table.positive
        drawn = SizeDistribution(
            table.distribution, table.of == "increment", zero, zero, (), positive, 0, low, high
        )
        if isinstance(table, keys.Mixture):
            return self._mixture(key, table, drawn, size, traits)
        if isinstance(table, keys.Histogram):
            return self._histogram(key, table, drawn)
        if isinstance(table, keys.Uniform):
            return self._uniform(key, table, drawn, traits)
        bounds = AMOUNT if positive else FINITE
        if isinstance(table, keys.BetaBinomial):
            if not size.class_width or table.of != "increment":
                raise self.error(key, '`beta_binomial` needs of = "increment" and size.class_width')
            if table.min is not None or table.max is not None:
                raise self.error(key, "`beta_binomial` takes no `min` or `max`; use `trials`")
            trials = self.whole(f"{key}.trials", table.trials, 1, MAX_BINS)
            longest = trials * size.class_width
            bounds = Bounds(0, longest * (1 - 1e-5), f"0 or more, and below {longest:g} (`trials`)")
            beta = self.rate(f"{key}.beta", table.beta, POSITIVE, traits=traits)
            drawn = replace(drawn, spread=beta, trials=trials)
        elif not isinstance(table, keys.Fixed):
            drawn = replace(drawn, spread=self.rate(f"{key}.sd", table.sd, AMOUNT, traits=traits))
        mean = self.rate(f"{key}.mean", table.mean, bounds, traits=traits)
        shape = tuple(
            self.rate(f"{key}.{name}", getattr(table, name), allowed, traits=traits)
            for name, allowed in table.shape.items()
        )
        return replace(drawn, mean=mean, shape=shape)

    def _uniform(
        self, key: str, table: keys.Uniform, drawn: SizeDistribution, traits: Collection[str]
    ) -> SizeDistribution:
        low = self.rate(f"{key}.low", table.low, FINITE, traits=traits)
        high = self.rate(f"{key}.high", table.high, FINITE, traits=traits)
        mean = self.each_sex("/", self.each_sex("+", low, high), 2)
        sd = self.each_sex("/", self.each_sex("-", high, low), math.sqrt(12))
        ordered = Bounds(0, math.inf, "0 or more: it is (`high` − `low`)/√12")
        return replace(
            drawn,
            mean=self.derived(f"{key}.mean", mean, FINITE),
            spread=self.derived(f"{key}.sd", sd, ordered),
        )

    def _histogram(
        self, key: str, table: keys.Histogram, drawn: SizeDistribution
    ) -> SizeDistribution:
        edges = np.array([self.constant(f"{key}.edges", x) for x in table.edges])
        shares = np.array([self.constant(f"{key}.weights", x, AMOUNT) for x in table.weights])
        if len(edges) != len(shares) + 1 or not (np.diff(edges) > 0).all():
            raise self.error(f"{key}.edges", "must rise, and be one more than the `weights`")
        if not shares.any():
            raise self.error(f"{key}.weights", "are all 0")
        shares, middles = shares / shares.sum(), (edges[1:] + edges[:-1]) / 2
        mean = float(shares @ middles)
        sd = math.sqrt(shares @ ((middles - mean) ** 2 + np.diff(edges) ** 2 / 12))
        below = np.r_[0, np.cumsum(shares)]
        return replace(
            drawn,
            mean=self.rate(f"{key}.mean", mean, FINITE),
            spread=self.rate(f"{key}.sd", sd, AMOUNT),
            table=Numbers(np.array([(edges - mean) / sd, below / below[-1]])),
        )

    def _mixture(
        self,
        key: str,
        table: keys.Mixture,
        drawn: SizeDistribution,
        size: SizeRange,
        traits: Collection[str],
    ) -> SizeDistribution:
        parts, weights, each = [], [], self.each_sex
        for place, given in enumerate(table.parts, 1):
            inherited = {"of", "min", "max"} - given.model_fields_set
            own = given.model_copy(update={name: getattr(table, name) for name in inherited})
            part = self.distribution(f"{key}.parts.{place}", own, size, traits)
            assert part
            parts.append(part)
            weights.append(
                self.rate(f"{key}.parts.{place}.weight", given.weight, PROBABILITY, traits=traits)
            )
        start = (shared(Node("name", text="size")),) * len(self.sexes)
        means = [each("+", part.mean, start if part.of_increment else 0) for part in parts]
        mean = self.added(each("*", *pair) for pair in zip(weights, means, strict=True))
        squares = []
        for weight, part, own_mean in zip(weights, parts, means, strict=True):
            off, sd = each("-", own_mean, mean), part.spread
            squares.append(each("*", weight, each("+", each("*", sd, sd), each("*", off, off))))
        together = self.derived(f"{key}.parts.*.weight", self.added(weights), WHOLE)
        variance = each("max", self.added(squares), 0)
        return replace(
            drawn,
            of_increment=False,
            min=(-math.inf,) * len(self.sexes),
            max=(math.inf,) * len(self.sexes),
            mean=self.derived(f"{key}.mean", mean, FINITE),
            spread=self.derived(f"{key}.sd", each("sqrt", variance), AMOUNT),
            shape=(together, *weights, *(rate for part in parts for rate in part.parameters)),
            parts=tuple(parts),
        )
