"""λ of a generated scenario by a dense quadrature, to check the IPM against.

It shares no code with twinpop. Sizes are the Gauss nodes of many short panels, which end at the
jumps that the generator wrote. A draw's weight on a node is the integral of its density times that
node's Lagrange polynomial (product integration; Atkinson 1997, The Numerical Solution of Integral
Equations of the Second Kind), so the error falls far faster than a mesh's.
"""

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse, special, stats

_NODES, _WEIGHTS = legendre.leggauss(6)
_TO_LAGRANGE = np.linalg.inv(legendre.legvander(_NODES, 5))
# Points within a panel, crowded to its ends, where a density may be singular.
_ANGLES, _SHARES = legendre.leggauss(24)
_ALONG, _SHARES = (1 + np.sin(np.pi / 2 * _ANGLES)) / 2, _SHARES * np.cos(np.pi / 2 * _ANGLES)
_FUNCTIONS = {name: getattr(np, name) for name in ("exp", "log", "sqrt", "abs", "where")}
_FUNCTIONS |= {"min": np.minimum, "max": np.maximum, "logistic": special.expit}
_FUNCTIONS |= {"normal_cdf": special.ndtr, "pick": lambda i, a, b: np.where(i == 1, a, b)}


def _distribution(family: str, mean: np.ndarray, sd: np.ndarray):
    if family == "gamma":
        return stats.gamma((mean / sd) ** 2, scale=sd**2 / mean)
    if family == "lognormal":
        variance = np.log1p((sd / mean) ** 2)
        return stats.lognorm(variance**0.5, scale=mean * np.exp(-variance / 2))
    return stats.norm(mean, sd)


class Dense:
    """A scenario in one year of the mean environment, with no crowding."""

    def __init__(self, tables: dict, breaks: list[float], year: int, panels: int = 60) -> None:
        self.tables, self.range = tables, (tables["size"]["min"], tables["size"]["max"])
        self.sexes, age = range(tables["sexes"]), tables.get("age", {"first": 1, "max": 1})
        self.ages = np.arange(age["first"], age["max"] + 1)[:, None, None]
        self.names = {**_FUNCTIONS, "year": year, "crowding": 0, "age": self.ages}
        for name, value in tables["environment"].items():
            self.names[name] = np.mean(value) if isinstance(value, list) else value["mean"]
        edges = np.r_[np.linspace(*self.range, panels + 1), self._carried_back(breaks)]
        self.edges = np.unique(np.clip(edges, *self.range))
        widths = np.diff(self.edges)[:, None]
        self.sizes = (self.edges[:-1, None] + widths * (1 + _NODES) / 2).ravel()
        self.shape = (len(self.sexes), len(self.ages), 2, len(self.sizes))

    def _carried_back(self, breaks: list[float]) -> np.ndarray:
        """With fixed draws, which are linear, every size that leads to a jump is one too."""
        lines, span = [], np.ptp(self.range)
        for table in (self.tables["growth"], self.tables["offspring"]["size"]):
            if table["distribution"] == "fixed":
                start, end = self.value(table["mean"], np.array([0, span])) + np.zeros(2)
                slope = (end - start) / span + (table.get("of") == "increment")
                lines += [(start, slope)] if slope else []
        found = last = np.r_[breaks, self.range]
        while lines and len(last) and len(found) < 2000:
            last = np.concatenate([(last - start) / slope for start, slope in lines])
            last = last[(last > self.range[0]) & (last < self.range[1])]
            found = np.r_[found, last]
        return found

    def value(self, entry, sizes: np.ndarray, sex: int = 0) -> np.ndarray:
        text = str(entry[("female", "male")[sex]] if isinstance(entry, dict) else entry)
        names = {**self.names, "size": sizes, "mother_size": sizes, "inf": np.inf}
        return eval(text.replace("^", "**"), names) * 1.0

    def rate(self, table: str, key: str, default: float = 1) -> np.ndarray:
        """[sex, age, mature, node]."""
        entry = self.tables.get(table, {}).get(key, default)
        by_sex = [
            self.value(entry, self.sizes, sex) + np.zeros(self.shape[1:]) for sex in self.sexes
        ]
        return np.array(by_sex)

    def _on_nodes(self, rows: np.ndarray, count: int, sizes: np.ndarray, masses: np.ndarray):
        """Masses at sizes [entry, point], an entry's within one panel, as a matrix [node, row]."""
        panel = np.searchsorted(self.edges[1:-1], sizes.mean(axis=1), "right")
        low, high = self.edges[panel, None], self.edges[panel + 1, None]
        powers = legendre.legvander(2 * (sizes - low) / (high - low) - 1, 5)
        weights = np.einsum("epk,ep->ek", powers, masses) @ _TO_LAGRANGE
        places = (6 * panel[:, None] + np.arange(6)).ravel(), np.repeat(rows, 6)
        return sparse.csr_array((weights.ravel(), places), shape=(len(self.sizes), count))

    def kernel(self, table: dict, mean: np.ndarray):
        """Where a draw from each node lands, [to, from]; or from one, if there is one `mean`."""
        outside, rows = self.tables["size"]["outside"], np.arange(len(mean))
        start = self.sizes[rows] * (table.get("of") == "increment")
        if table["distribution"] == "fixed":
            held = np.clip(start + mean, *self.range)
            stays = (held == start + mean) | (outside != "die")
            return self._on_nodes(rows, len(rows), held[:, None], 1.0 * stays[:, None])
        sd = self.value(table["sd"], self.sizes[rows]) + 0 * mean
        whole, least = _distribution(table["distribution"], mean, sd), table.get("min", -np.inf)
        ends = (
            np.maximum(whole.ppf(1e-13 * whole.cdf(self.range[1] - start)), least),
            whole.isf(1e-13),
        )
        cuts = np.clip(self.edges[:, None] - start, *ends)
        below = whole.cdf(cuts)
        masses = np.diff(below, axis=0)
        masses /= masses.sum(axis=0) if outside == "redraw" else whole.sf(least)
        panel, row = np.nonzero(masses > 0)
        draws = cuts[panel, row, None] + np.diff(cuts, axis=0)[panel, row, None] * _ALONG
        each = _distribution(table["distribution"], mean[row, None], sd[row, None])
        weights = each.pdf(draws) * _SHARES
        weights *= masses[panel, row, None] / weights.sum(axis=1, keepdims=True)
        kernel = self._on_nodes(row, len(rows), start[row, None] + draws, weights)
        beyond = np.array([below[0] - whole.cdf(least), 1 - below[-1]]) / whole.sf(least)
        for end, mass in zip(self.range, beyond * (outside == "clamp"), strict=True):
            kernel += self._on_nodes(rows, len(rows), np.full((len(rows), 1), end), mass[:, None])
        return kernel

    def kernels(self, table: dict) -> list:
        """One for each age, or a single one for all."""
        if table is not self.tables["growth"] and not isinstance(table["mean"], str):
            return [self.kernel(table, np.array([table["mean"]]))]
        means = np.reshape(
            self.value(table["mean"], self.sizes) + 0 * self.sizes, (-1, self.shape[3])
        )
        return [self.kernel(table, mean) for mean in means]

    def stepper(self):
        """The step, from [sex, age, mature, node] and the bank's [sex, age, mature]."""
        tables, rate, sizes = self.tables, self.rate, self.sizes
        mating, harvest = tables["mating"], tables.get("harvest", {})
        bank = tables.get("stages", {}).get(
            "bank", dict.fromkeys(["survival", "young", "emerge", "enter"], 0)
        )
        growth, young_sizes = (
            self.kernels(tables["growth"]),
            self.kernels(tables["offspring"]["size"])[0],
        )
        emerging = self.kernels(bank["size"])[0].toarray().ravel() if "size" in bank else 0
        by_size = "size" in tables.get("maturity", {})
        adult = (sizes >= rate("maturity", "size", -np.inf)) & (np.arange(2) == 1)[:, None]
        maturing = rate("maturity", "probability")[:, :, 0]
        assert not by_size or (maturing == 1).all()
        low, high = harvest.get("protect", (np.inf, np.inf))
        legal = (sizes >= rate("harvest", "min_size", 0)) & (
            sizes <= rate("harvest", "max_size", np.inf)
        )
        legal &= (sizes < low) | (sizes > high)
        kept = np.where(legal, rate("harvest", "keep"), rate("harvest", "illegal", 0))
        killed = kept + (1 - kept) * rate("harvest", "release_mortality", 0)
        survival = rate("survival", "probability") * np.exp(
            -killed * rate("harvest", "encounters", 0)
        )
        spared, when = 1 - killed * rate("harvest", "rate", 0), harvest.get("when")
        quota = float(harvest.get("quota", "0").removesuffix("*total"))
        breeds = adult * rate("mating", "breeds")
        eggs = rate("mating", "brood" if "brood" in mating else "egg_batches")[0]
        milt, share = rate("mating", "milt_batches")[-1], tables["offspring"]["female_share"]
        per_batch = mating.get("batch_size", 1) * rate("offspring", "survival")[0].max()
        dies_old = tables.get("age", {}).get("at_max") == "die"

        def older(n: np.ndarray) -> np.ndarray:
            aged = np.concatenate([0 * n[:, :1], n[:, :-1]], axis=1)
            aged[:, -1] += n[:, -1] * (not dies_old)
            return aged

        def matured(n: np.ndarray) -> np.ndarray:
            return np.stack([n[:, :, 0] * (1 - maturing), n[:, :, 1] + n[:, :, 0] * maturing], 2)

        def step(
            n: np.ndarray, banked: np.ndarray, birthday: bool
        ) -> tuple[np.ndarray, np.ndarray]:
            wanted = quota * (n.sum() + banked.sum())

            def fished(n: np.ndarray, now: str) -> np.ndarray:
                if when != now:
                    return n
                return n * (spared - legal * min(wanted / max((n * legal).sum(), 1e-300), 1))

            at_census, late = n, mating.get("parent") == "must_survive"
            n = n * (1 - breeds) if mating.get("parent") == "dies" else n
            n = fished(n, "before_survival") * survival
            parents = n if late else at_census
            batches = (parents[0] * breeds[0] * eggs).sum(axis=(0, 1))
            females, males = (parents * adult).sum(axis=(1, 2, 3))[[0, -1]]
            if mating["rule"] == "harmonic" and males > 0:
                batches *= males / (males + females / mating["harem_size"])
            elif mating["rule"] != "female" and batches.sum() > 0:
                batches *= min((parents[-1] * breeds[-1] * milt).sum() / batches.sum(), 1)
            n = fished(n, "before_growth")
            entered, n = bank["enter"] * n.sum(axis=3), n * (1 - bank["enter"])
            for age in range(n.shape[1]):
                moving = n[:, age].reshape(-1, len(sizes)).T
                n[:, age] = (growth[age % len(growth)] @ moving).T.reshape(n[:, age].shape)
            alive = banked * bank["survival"]
            parts = n, (alive * bank["emerge"])[..., None] * emerging + 0 * n
            n, emerged = (matured(older(part) if birthday else part) for part in parts)
            banked = alive * (1 - bank["emerge"]) + entered
            banked = older(banked) if birthday else banked
            born, young = 0 * n, per_batch * np.array([share, 1 - share])[: len(n), None]
            born[:, 0, 0] = (
                young
                * (1 - bank["young"])
                * (young_sizes @ batches.reshape(young_sizes.shape[1], -1).sum(axis=1))
            )
            banked[:, 0, 0] += young[:, 0] * bank["young"] * batches.sum()
            return fished(n, "after_growth") + emerged + matured(born), banked

        return step, young_sizes

    def growth_rate(self) -> float:
        """By power iteration from a cohort of recruits; NaN if that does not settle."""
        step, young_sizes = self.stepper()
        n, banked = np.zeros(self.shape), np.zeros(self.shape[:3])
        n[:, 0, 0] = young_sizes @ np.ones(young_sizes.shape[1])
        seasons, rates = self.tables["steps_per_year"], []
        for _ in range(30_000):
            following = n, banked
            for season in range(seasons):
                following = step(*following, season + 1 == seasons)
            before, after = n.sum() + banked.sum(), sum(part.sum() for part in following)
            rates.append(after / before)
            if (len(rates) > 200 and np.ptp(rates[-len(rates) // 4 :]) < 1e-8) or not after > 0:
                # Crowding only ever lowers the young's survival, so holds any growth to 1.
                return min(rates[-1], 1) if "totals" in self.tables else rates[-1]
            # Keeping some of last year stills a periodic life cycle, and moves no eigenvector.
            n, banked = (
                0.8 * new / after + 0.2 * old / before
                for new, old in zip(following, (n, banked), strict=True)
            )
        return np.nan
