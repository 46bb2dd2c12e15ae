"""λ of a generated scenario by a dense quadrature, to check the IPM against.

It shares no code with twinpop. Sizes are the Gauss nodes of many short panels, which end at the
jumps that the generator wrote. A draw's weight on a node is the integral of its density times that
node's Lagrange polynomial (product integration; Atkinson 1997, The Numerical Solution of Integral
Equations of the Second Kind), so the error falls far faster than a mesh's.

Numbers are kept as [sex, class, age, mature, node]. Those in the bank have a single node.
"""

import re
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse, special, stats
from scipy.sparse import linalg

_NODES, _WEIGHTS = legendre.leggauss(6)
_TO_LAGRANGE = np.linalg.inv(legendre.legvander(_NODES, 5))
# Points within a panel, crowded to its ends, where a density may be singular.
_ANGLES, _SHARES = legendre.leggauss(24)
_ALONG, _SHARES = (1 + np.sin(np.pi / 2 * _ANGLES)) / 2, _SHARES * np.cos(np.pi / 2 * _ANGLES)
_FUNCTIONS = {name: getattr(np, name) for name in ("exp", "log", "sqrt", "abs", "where")}
_FUNCTIONS |= {"min": np.minimum, "max": np.maximum, "logistic": special.expit}
_FUNCTIONS |= {"normal_cdf": special.ndtr, "pick": lambda i, a, b: np.where(i == 1, a, b)}
_SEXES = ["female", "male"]
_PARAMETERS = ("mean", "sd", "df", "skew", "tail", "low", "high")


def _distribution(family: str, mean=None, sd=None, **shape: np.ndarray):
    if family == "gamma":
        return stats.gamma((mean / sd) ** 2, scale=sd**2 / mean)
    if family == "lognormal":
        variance = np.log1p((sd / mean) ** 2)
        return stats.lognorm(variance**0.5, scale=mean * np.exp(-variance / 2))
    if family == "t":
        return stats.t(shape["df"], mean, sd * np.sqrt(1 - 2 / shape["df"]))
    if family == "johnson_su":
        plain = stats.johnsonsu(-shape["skew"], shape["tail"])
        scale = sd / plain.std()
        return stats.johnsonsu(*plain.args, mean - scale * plain.mean(), scale)
    if family == "uniform":
        return stats.uniform(shape["low"], shape["high"] - shape["low"])
    assert family == "normal", family
    return stats.norm(mean, sd)


def _parts(table: dict) -> list[dict]:
    """The parts of a mixture, or any other distribution as the only one."""
    shared = {"weight": 1, "of": table.get("of")}
    return [shared | part for part in table.get("parts", [table])]


def _long_run_value(entry: list | dict) -> float:
    """What an entry of [environment] is in the IPM's long run."""
    table = {"values": entry} if isinstance(entry, list) else entry
    values = table.get("values") or [table["mean"]]
    return values[-1] if table.get("order") == "hold" else np.mean(values)


def growth_rate(tables: dict, breaks: list[float], year: int = 0) -> float:
    """The long run's λ; NaN if it was not found."""
    if "matrix" in tables:
        return max(abs(np.linalg.eigvals(np.add(tables["matrix"]["P"], tables["matrix"]["F"]))))
    dense = Dense(tables, breaks, year)
    rate = dense.growth_rate()
    if "totals" in tables and rate > 1:
        # Crowding only lowers the survival of mating's young, so the other births may outgrow it.
        dense.names["crowding"] = np.inf
        rate = np.maximum(dense.growth_rate(), 1) if tables.get("births") else 1
    stocked = any("number" in birth for birth in tables.get("births", []))
    return float(np.maximum(rate, 1) if stocked else rate)


class Dense:
    """A scenario in one year of the mean environment, with no crowding and no stocking."""

    def __init__(self, tables: dict, breaks: list[float], year: int, panels: int = 60) -> None:
        self.tables, self.range = tables, (tables["size"]["min"], tables["size"]["max"])
        self.classes = tables.get("classes", [""])
        age = tables.get("age", {"first": 1, "max": 1})
        self.ages = np.arange(age["first"], age["max"] + 1)
        self.states = (tables.get("sexes", 2), len(self.classes), len(self.ages), 2)
        self.names = {**_FUNCTIONS, **tables.get("parameters", {}), "inf": np.inf, "crowding": 0}
        self.names |= {"year": year, "age": self.ages[:, None, None]}
        self.names["own_class"] = np.reshape(self.classes, (-1, 1, 1, 1))
        for name, entry in tables.get("environment", {}).items():
            self.names[name] = _long_run_value(entry)
        self.births = [birth for birth in tables.get("births", []) if "mean" in birth]
        edges = np.r_[np.linspace(*self.range, panels + 1), self._carried_back(breaks)]
        self.edges = np.unique(np.clip(edges, *self.range))
        widths = np.diff(self.edges)[:, None]
        self.sizes = (self.edges[:-1, None] + widths * (1 + _NODES) / 2).ravel()
        self.shape = (*self.states, len(self.sizes))

    def _lines(self, ends_of: Callable[[dict], list]) -> list[tuple[float, float]]:
        """The intercept and slope, against the present size, of some linear ends of draws."""
        tables, lines, span = self.tables, [], np.ptp(self.range)
        draws = [tables["growth"], tables["offspring"]["size"]]
        for table in draws + [birth["size"] for birth in self.births if "size" in birth]:
            for part in _parts(table):
                for end in ends_of(part):
                    start, far = self.value(end, np.array([0, span])).reshape(-1, 2)[0]
                    slope = (far - start) / span + (part["of"] == "increment")
                    lines += [(start, slope)] if slope and (start, slope) != (0, 1) else []
        return lines

    def _carried_back(self, breaks: list[float]) -> np.ndarray:
        """The jumps, and the sizes that lead to one by fixed draws or by the edge of a density."""

        def sources(sizes: np.ndarray, lines: list) -> np.ndarray:
            found = np.ravel([(sizes - start) / slope for start, slope in lines])
            return found[(found > self.range[0]) & (found < self.range[1])]

        found = np.r_[breaks, self.range]
        edges = self._lines(lambda d: d.get("edges", [d[k] for k in ("low", "high") if k in d]))
        found = last = np.r_[found, sources(found, edges)]
        fixed = self._lines(lambda d: [d["mean"]] if d["distribution"] == "fixed" else [])
        while len(last) and len(found) < 2000:
            last = sources(last, fixed)
            found = np.r_[found, last]
        return found

    def value(self, entry, sizes: np.ndarray, **names) -> np.ndarray:
        """A rate at some sizes, as [sex, class, age, mature, size]."""
        names = {**self.names, "size": sizes, "mother_size": sizes, **names}
        values = np.zeros((*self.states, len(sizes)))
        for sex in range(len(values)):
            text = str(entry[_SEXES[sex]] if isinstance(entry, dict) else entry)
            for name, formula in self.tables.get("define", {}).items():
                text = re.sub(rf"\b{name}\b", f"({formula})", text)
            text = re.sub(r"\bclass\b", "own_class", text).replace("^", "**")
            own = {"female": 1 - sex, "male": sex}
            own |= {"mature": 1.0 * self.adult()[sex]} if "mature" in text else {}
            values[sex] = eval(text, names | own)
        return values

    def adult(self) -> np.ndarray:
        least = self.value(self.tables.get("maturity", {}).get("size", "-inf"), self.sizes)
        return (self.sizes >= least) & (np.arange(2) == 1)[:, None]

    def rate(self, table: str, key: str, default: float = 1) -> np.ndarray:
        return self.value(self.tables.get(table, {}).get(key, default), self.sizes)

    def _on_nodes(self, rows: np.ndarray, count: int, sizes: np.ndarray, masses: np.ndarray):
        """Masses at sizes [entry, point], an entry's within one panel, as a matrix [node, row]."""
        panel = np.searchsorted(self.edges[1:-1], sizes.mean(axis=1), "right")
        low, high = self.edges[panel, None], self.edges[panel + 1, None]
        powers = legendre.legvander(2 * (sizes - low) / (high - low) - 1, 5)
        weights = np.einsum("epk,ep->ek", powers, masses) @ _TO_LAGRANGE
        places = (6 * panel[:, None] + np.arange(6)).ravel(), np.repeat(rows, 6)
        return sparse.csr_array((weights.ravel(), places), shape=(len(self.sizes), count))

    def _at(self, sizes: np.ndarray, masses: np.ndarray):
        return self._on_nodes(np.arange(len(sizes)), len(sizes), sizes[:, None], masses[:, None])

    def _density(self, family: str, given: dict, start: np.ndarray, least: float):
        """What lands within the range, [to, from]; and the chances below, within and above it."""
        whole = _distribution(family, **given)
        lowest = np.maximum(whole.ppf(1e-13 * whole.cdf(self.range[1] - start)), least)
        cuts = np.clip(self.edges[:, None] - start, lowest, whole.isf(1e-13))
        below, allowed = whole.cdf(cuts), whole.sf(least)
        masses = np.diff(below, axis=0) / allowed
        panel, row = np.nonzero(masses > 0)
        draws = cuts[panel, row, None] + np.diff(cuts, axis=0)[panel, row, None] * _ALONG
        each = _distribution(family, **{key: values[row, None] for key, values in given.items()})
        weights = each.pdf(draws) * _SHARES + 1e-300
        weights *= masses[panel, row, None] / weights.sum(axis=1, keepdims=True)
        kernel = self._on_nodes(row, len(start), start[row, None] + draws, weights)
        under, over = (below[0] - whole.cdf(least)) / allowed, (1 - below[-1]) / allowed
        return kernel, np.array([under, masses.sum(axis=0), over])

    def kernel(self, part: dict, given: dict[str, np.ndarray]):
        """Where a draw from each node lands, [to, from], given the parameters at each."""
        outside, family = self.tables["size"].get("outside", "redraw"), part["distribution"]
        count = len(given["weight"])
        start = self.sizes[:count] * (part["of"] == "increment")
        if family == "fixed":
            held = np.clip(start + given["mean"], *self.range)
            stays = (held == start + given["mean"]) | (outside != "die")
            return self._at(held, given["weight"] * stays)
        pieces = [(1, {key: values for key, values in given.items() if key != "weight"})]
        if family == "histogram":
            family, edges = "uniform", np.multiply.outer(part["edges"], np.ones(count))
            bars = zip(part["weights"] / np.sum(part["weights"]), edges, edges[1:], strict=False)
            pieces = [(share, {"low": low, "high": high}) for share, low, high in bars]
        kernel, chances = 0, 0
        for share, own in pieces:
            landing, where = self._density(family, own, start, part.get("min", -np.inf))
            kernel, chances = kernel + share * landing, chances + share * where
        inside, beyond = chances[1], chances[[0, 2]] * (outside != "die")
        if outside == "redraw":  # a draw that can never land inside goes to the nearer end
            kernel, beyond = kernel / np.where(inside > 0, inside, 1), beyond * (inside == 0)
        for end, mass in zip(self.range, beyond, strict=True):
            kernel = kernel + self._at(np.full(count, end), mass)
        return sparse.csr_array(kernel * given["weight"])

    def resizer(self, table: dict) -> Callable[[np.ndarray], np.ndarray]:
        """Gives numbers by their own size, or their parent's, the new size that `table` draws."""
        kernels = []
        for part in _parts(table):
            keys = [key for key in (*_PARAMETERS, "weight") if key in part]
            values = np.stack([self.value(part[key], self.sizes) for key in keys], axis=-2)
            if part["of"] != "increment" and not np.ptp(values, axis=-1).any():
                values = values[..., :1]
            kinds, kind = np.unique(
                values.reshape(-1, *values.shape[-2:]), axis=0, return_inverse=True
            )
            for number, given in enumerate(kinds):
                kernel = self.kernel(part, dict(zip(keys, given, strict=True)))
                full = kernel.nnz > 0.1 * np.prod(kernel.shape)
                states = kind.reshape(self.states) == number
                kernels.append((states, kernel.toarray() if full else kernel))

        def resized(n: np.ndarray) -> np.ndarray:
            new = np.zeros(self.shape)
            for states, kernel in kernels:
                old = n[states] if kernel.shape[1] > 1 else n[states].sum(axis=1, keepdims=True)
                new[states] += (kernel @ old.T).T
            return new

        return resized

    def mover(self, axis: int, names: list[str]) -> Callable[[np.ndarray], np.ndarray]:
        """The [[moves]] between the sexes, on axis 0, or between the classes, on axis 1."""
        moves = [
            (names.index(move["from"]), names.index(move["to"]), move["probability"])
            for move in self.tables.get("moves", [])
            if move["from"] in names
        ]
        moves = [(origin, to, self.value(chance, self.sizes)) for origin, to, chance in moves]

        def moved(n: np.ndarray) -> np.ndarray:
            new = n.copy()
            for origin, to, chance in moves:
                leaving = (n * chance).take(origin, axis)
                new.swapaxes(0, axis)[origin] -= leaving
                new.swapaxes(0, axis)[to] += leaving
            return new

        return moved

    def newborn(self, young: np.ndarray, female_share: float | None, shares: dict | None):
        """Young listed by their parents' states, as the youngest of their own sex and class."""
        young = young.sum(axis=(2, 3))
        if female_share is not None:
            by_sex = np.array([female_share, 1 - female_share])[: len(young), None, None]
            young = by_sex * young.sum(axis=0)
        if shares:
            by_class = [eval(str(shares.get(name, 0)), self.names) for name in self.classes]
            young = np.reshape(by_class, (-1, 1)) * young.sum(axis=1, keepdims=True)
        born = np.zeros((*self.states, young.shape[-1]))
        born[:, :, 0, 0] = young
        return born

    def breeder(self) -> Callable[[np.ndarray], np.ndarray]:
        """The young of [mating] that survive, by their mothers' states."""
        mating, rate, adult = self.tables.get("mating"), self.rate, self.adult()
        if not mating:
            return np.zeros_like
        breeds = adult * rate("mating", "breeds")
        eggs = (breeds * rate("mating", "brood" if "brood" in mating else "egg_batches"))[0]
        milt = (breeds * rate("mating", "milt_batches"))[-1]
        per_batch = mating.get("batch_size", 1) * rate("offspring", "survival")[0]
        pooled = (1, 2, 3) if mating.get("pool") == "class" else (0, 1, 2, 3)

        def bred(n: np.ndarray) -> np.ndarray:
            def pool(each: np.ndarray) -> np.ndarray:
                return np.maximum(each.sum(axis=pooled, keepdims=True), 1e-300)

            young = np.zeros_like(n)
            young[0] = n[0] * eggs * per_batch
            if mating["rule"] == "harmonic":
                females, males = pool(n[0] * adult[0]), pool(n[1] * adult[1])
                young[0] *= males / (males + females / mating["harem_size"])
            elif mating["rule"] == "gamete_pool":
                young[0] *= np.minimum(pool(n[1] * milt), pool(n[0] * eggs)) / pool(n[0] * eggs)
            return young

        return bred

    def pathway(self, birth: dict) -> Callable:
        """One of [[births]]: from those with a size and those in the bank, to the young of each."""
        origin, to = birth.get("from"), birth.get("to")
        sizes = self.sizes[:1] if origin == "bank" else self.sizes
        mean = self.value(birth["mean"], sizes)
        mean *= self.names["own_class"] == origin if origin in self.classes else 1
        resized = self.resizer(birth.get("size", self.tables["offspring"]["size"]))
        whose = birth.get("female_share"), {to: 1} if to in self.classes else None

        def born(n: np.ndarray, banked: np.ndarray) -> tuple:
            young = mean * (banked if origin == "bank" else n)
            if to == "bank":
                return 0, self.newborn(young.sum(axis=-1, keepdims=True), *whose)
            return self.newborn(resized(young), *whose), 0

        return born

    def stepper(self) -> Callable:
        """The step, from those with a size and those in the bank."""
        tables, rate, sizes = self.tables, self.rate, self.sizes
        mating, harvest = tables.get("mating", {}), tables.get("harvest", {})
        offspring, in_bank = tables["offspring"], tables.get("stages", {}).get("bank", {})
        bank = {k: self.value(in_bank.get(k, 0), sizes[:1]) for k in ("survival", "emerge")}
        enter, to_bank = self.value(in_bank.get("enter", 0), sizes), in_bank.get("young", 0)
        grown, young_sizes = self.resizer(tables["growth"]), self.resizer(offspring["size"])
        emerging = self.resizer(in_bank.get("size", offspring["size"])) if in_bank else None
        changed_sex, changed_class = self.mover(0, _SEXES), self.mover(1, self.classes)
        bred, whose = self.breeder(), (offspring.get("female_share", 0.5), offspring.get("classes"))
        pathways = [(b.get("parent") == "must_survive", self.pathway(b)) for b in self.births]
        maturing = rate("maturity", "probability")[:, :, :, 0]
        low, high = harvest.get("protect", (np.inf, np.inf))
        legal = (sizes >= rate("harvest", "min_size", -np.inf)) & (
            sizes <= rate("harvest", "max_size", np.inf)
        )
        legal &= (sizes < low) | (sizes > high)
        kept = np.where(legal, rate("harvest", "keep"), rate("harvest", "illegal", 0))
        killed = kept + (1 - kept) * rate("harvest", "release_mortality", 0)
        survival = rate("survival", "probability") * np.exp(
            -killed * rate("harvest", "encounters", 0)
        )
        spared, when = 1 - killed * rate("harvest", "rate", 0), harvest.get("when", "after_growth")
        quota = float(harvest.get("quota", "0").removesuffix("*total"))
        spent = self.adult() * rate("mating", "breeds") * (mating.get("parent") == "dies")
        dies_old = tables.get("age", {}).get("at_max") == "die"

        def older(n: np.ndarray) -> np.ndarray:
            aged = np.concatenate([0 * n[:, :, :1], n[:, :, :-1]], axis=2)
            aged[:, :, -1] += n[:, :, -1] * (not dies_old)
            return aged

        def matured(n: np.ndarray) -> np.ndarray:
            young, old = n[:, :, :, 0], n[:, :, :, 1]
            return np.stack([young * (1 - maturing), old + young * maturing], axis=3)

        def step(n: np.ndarray, banked: np.ndarray, birthday: bool) -> tuple:
            wanted = quota * (n.sum() + banked.sum())

            def fished(n: np.ndarray, now: str) -> np.ndarray:
                if when != now:
                    return n
                return n * (spared - legal * min(wanted / max((n * legal).sum(), 1e-300), 1))

            at_census = n, banked
            n = fished(n * (1 - spent), "before_survival") * survival
            alive = banked * bank["survival"]
            young = bred(n if mating.get("parent") == "must_survive" else at_census[0])
            born = self.newborn(young_sizes(young), *whose) * (1 - to_bank)
            buried = self.newborn(young.sum(axis=-1, keepdims=True), *whose) * to_bank
            for late, pathway in pathways:
                sized, unsized = pathway(*((n, alive) if late else at_census))
                born, buried = born + sized, buried + unsized
            n = fished(n, "before_growth")
            banked = alive * (1 - bank["emerge"]) + (n * enter).sum(axis=-1, keepdims=True)
            parts = grown(n * (1 - enter)), emerging(alive * bank["emerge"]) if emerging else 0 * n
            n, emerged = (matured(older(part) if birthday else part) for part in parts)
            n = changed_class(changed_sex(fished(n, "after_growth")))
            return n + emerged + matured(born), (older(banked) if birthday else banked) + buried

        return step

    def growth_rate(self) -> float:
        """By power iteration from recruits, or else by Arnoldi's method; NaN if neither settles."""
        step, recruits = self.stepper(), self.resizer(self.tables["offspring"]["size"])
        daughters = self.tables["offspring"].get("female_share")
        n = self.newborn(recruits(np.ones(self.shape)), daughters, None)
        banked = np.zeros((*self.states, 1))
        seasons, rates = self.tables.get("steps_per_year", 1), []

        def year(flat: np.ndarray) -> np.ndarray:
            state = flat[: n.size].reshape(n.shape), flat[n.size :].reshape(banked.shape)
            for season in range(seasons):
                state = step(*state, season + 1 == seasons)
            return np.concatenate([part.ravel() for part in state])

        is_linear = self.tables.get("mating", {}).get("rule", "female") == "female"
        is_linear &= "quota" not in self.tables.get("harvest", {})
        shares = np.r_[n.ravel(), banked.ravel()] / n.sum()
        for years in range(30_000):
            rates.append((following := year(shares)).sum())
            if not rates[-1] > 0:
                return rates[-1]
            change = following / rates[-1] - shares
            steady = len(rates) > 200 and np.ptp(rates[-len(rates) // 4 :]) < 1e-8
            # The rate alone can stand still at a turning point, while the sex ratio drifts.
            if steady and np.abs(change).sum() < 1e-7:
                return rates[-1]
            # Keeping some of last year stills a periodic life cycle, and moves no eigenvector.
            shares = shares + 0.8 * change
            if is_linear and years == 2000:
                # Where hardly any breed, the males' survival is an eigenvalue very near the first.
                kernel = linalg.LinearOperator((len(shares),) * 2, year, dtype=float)
                with suppress(linalg.ArpackError):
                    return linalg.eigs(kernel, 2, which="LR", v0=shares, maxiter=100)[0].real.max()
        return rates[-1] if steady and not is_linear else np.nan
