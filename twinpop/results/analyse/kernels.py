"""The long run's states and kernels, as tables, arrays and heat maps."""

from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np

from comparisons.analysis.cross_check import MOST_STATES
from comparisons.charts import SEX_GROUPS, Chart, Field, Panel, Series
from ipm_reference.analysis.life_history import LifeHistory
from scenario_spec.errors import InputError
from scenario_spec.model.rates import FEMALE, SEXES
from scenario_spec.model.states import has_named_states
from scenario_spec.records import Array
from twinpop.labels import size_unit
from twinpop.lazy import pd
from twinpop.reports.content import Table
from twinpop.wording import percent, size_label

_MAP_BINS = 100
_MOST_MAPPED_STATES = 700
#: Each kernel's title, and what its colours stand for.
_MAPS = {
    "P": ("P: surviving", "Chance"),
    "F": ("F: breeding", "Recruits"),
    "sensitivity": ("Sensitivity", "Sensitivity of λ"),
    "elasticity": ("Elasticity", "Elasticity of λ"),
}


class Kernels(Mapping[str, Array]):
    """Arrays [to, from] over the rows of `states`, each made when it is first asked for.

    K = P + F is survival and growth plus reproduction. The sensitivity of λ is v wᵀ, from the
    reproductive value v and the stable structure w (Caswell 2001).
    """

    _NAMES = ("P", "F", "K", "jacobian", "sensitivity", "elasticity")

    def __init__(self, history: LifeHistory) -> None:
        self._history, self._year, self._grid = history, history.year, history.year.grid
        self._made: dict[str, Array] = {}

    def __iter__(self) -> Iterator[str]:
        return iter(self._NAMES)

    def __len__(self) -> int:
        return len(self._NAMES)

    def __contains__(self, name: object) -> bool:
        return name in self._NAMES

    def __getitem__(self, name: str) -> Array:
        year = self._year
        if name not in self:
            raise KeyError(f"{name!r}; the kernels are {', '.join(self)}")
        if year.stable.size > MOST_STATES:
            raise InputError(
                f"{year.model.origin}: mesh.bins: a kernel would have {year.stable.size:,} states, "
                f"over the limit of {MOST_STATES:,}; set fewer bins"
            )
        if name not in self._made:
            if name == "F":
                made = np.maximum(self["K"] - self["P"], 0)
            elif name == "sensitivity":
                made = np.outer(year.reproductive_value, year.stable)
            elif name == "elasticity":
                made = self["sensitivity"] * self["jacobian"] / year.growth_rate
            else:
                made = year.matrix(name)
            self._made[name] = made
        return self._made[name]

    @cached_property
    def states(self) -> "pd.DataFrame":
        year, grid, stages = self._year, self._grid, self._year.model.stages
        sex, age, mature, place = np.indices(year.stable.shape).reshape(4, -1)
        cells = len(grid.centres)
        sized, cell = place < cells, np.minimum(place, cells - 1)
        rates, now = year.projection.rates, year.steps[0].now
        size, adult = (
            np.broadcast_to(values, grid.shape)[sex, age, mature, cell]
            for values in (rates.sizes(now), rates.mature(now))
        )
        grows = year.run.converged and year.growth_rate > 0
        whole = year.run.state if year.run.breeders else year.state
        columns = {
            "sex": pd.Categorical.from_codes(sex, SEXES),
            "age": grid.ages[age] if len(grid.ages) > 1 else None,
            "mature": np.where(sized, adult, mature > 0),
            "stage": pd.Categorical.from_codes(np.maximum(place - cells, -1), stages)
            if stages
            else None,
            "size": np.where(sized, size, np.nan) if year.model.size else None,
            "width": np.where(sized, np.diff(grid.edges)[cell], np.nan) if cells > 1 else None,
            "share": whole.counts().ravel() / whole.total if grows else np.nan,
            "breeders_share": year.stable.ravel() if year.run.breeders else None,
            "reproductive_value": year.reproductive_value.ravel(),
            "life_expectancy": self._history.years_left.ravel(),
        }
        return pd.DataFrame({name: x for name, x in columns.items() if x is not None})

    @cached_property
    def _bins(self) -> tuple[Array, Array, Array]:
        """Coarser bins for drawing: their centres, widths, and the cells [bin, cell] in them."""
        grid = self._grid
        regular = np.linspace(grid.edges[0], grid.edges[-1], (grid.bins or len(grid.centres)) + 1)
        each = -(-(len(regular) - 1) // _MAP_BINS)
        edges = np.r_[regular[:-1:each][: (len(regular) - 1) // each], regular[-1]]
        within = np.searchsorted(edges[1:-1], grid.centres)
        holds = np.zeros((len(edges) - 1, self._year.stable.shape[-1]))
        holds[within, np.arange(len(within))] = 1
        return (edges[1:] + edges[:-1]) / 2, np.diff(edges), holds

    def _by_size(self, values: Array, sex: int) -> Array:
        """One sex's mean of values [..., state] in each bin, weighted by the stable structure."""
        weights, holds = self._year.stable[sex] + 1e-200, self._bins[2].T
        if np.isinf(values).any():  # a bin with any that never die has no mean to draw
            endless = self._by_size(1.0 * np.isinf(values), sex) > 0
            return np.where(endless, np.nan, self._by_size(np.nan_to_num(values, posinf=0), sex))
        sums = (values[..., sex, :, :, :] * weights).sum(axis=(-3, -2)) @ holds
        return sums / (weights.sum(axis=(0, 1)) @ holds)

    def _density(self, sex: int) -> Array:
        return self._bins[2] @ self._year.stable[sex].sum(axis=(0, 1)) / self._bins[1]

    def _map(self, kernel: str, sex: int, worth: Array | float = 1) -> Array:
        """A kernel within one sex, as a density [next size, size] that is averaged over ages."""
        year, (_, widths, holds) = self._year, self._bins

        def indicators(part: slice) -> Array:
            chosen = np.zeros((part.stop - part.start, *year.stable.shape))
            chosen[:, sex] = holds[part, None, None]
            return chosen * worth

        return self._by_size(year.rows(indicators, len(widths), kernel), sex) / widths[:, None]

    def charts(self) -> dict[str, Chart]:
        year = self._year
        if len(self._grid.centres) > 1:
            return {"structure": self._structure(), "kernels": self._heat_maps()}
        if year.stable.size > _MOST_MAPPED_STATES:
            return {}
        names = ["P", "F"] if year.model.mating else ["P"]
        names += ["sensitivity", "elasticity"] * year.renews
        places, panels = list(range(year.stable.size)), []
        for name in names:
            title, label = _MAPS[name]
            field = Field(label, places, places, self[name], "heatmap")
            panels.append(Panel(title, "State this year", "State next year", surface=field))
        caption = "The kernels, with states numbered as in the table of them."
        return {"kernels": Chart(caption, panels)}

    def tables(self) -> list[Table]:
        """For a model without sizes, the states by which its kernels are drawn."""
        if len(self._grid.centres) > 1 or self._year.stable.size > _MOST_MAPPED_STATES:
            return []
        headings = {"index": "State", "sex": "Sex", "age": "Age (years)", "mature": "Adult"}
        headings |= {"stage": "Stage", "share": "Share of the population"}
        headings |= {"reproductive_value": "Reproductive value"}
        why = "the state has no such thing"
        return [Table.of("The states", self.states.reset_index(), headings, why_none=why)]

    def _caption(self, subject: str) -> str:
        caption = subject + ", averaged over ages" * (len(self._grid.ages) > 1) + "."
        if not self._year.model.stages:
            return caption
        share = self._year.stable[..., len(self._grid.centres) :].sum() / self._year.stable.sum()
        return f"{caption} The discrete stages, {percent(share)} of the population, are not shown."

    @property
    def _unit(self) -> str:
        model = self._year.model
        return "state" if has_named_states(model) else size_unit(model) or "unit of size"

    def _structure(self) -> Chart:
        year, sizes = self._year, self._bins[0]
        panels = []
        for title, unit, values, shown in (
            ("Stable structure", f"Share per {self._unit}", None, year.growth_rate > 0),
            ("Reproductive value", "Times the average one's", year.reproductive_value, year.renews),
            ("Life expectancy", "Years left to live", self._history.years_left, True),
        ):
            series = []
            for sex, name in enumerate(SEXES[: year.model.sexes] if shown else ()):
                curve = self._density(sex) if values is None else self._by_size(values, sex)
                kind = ("line", "dashed")[sex]
                label = f"{name.capitalize()}s" * (year.model.sexes == 2)
                series.append(Series(label, sizes, curve, kind, SEX_GROUPS[name]))
            if series:
                panels.append(Panel(title, size_label(year.model), unit, series))
        whose = "The breeders'" if year.run.breeders else "The"
        by = "state" if has_named_states(year.model) else "size"
        return Chart(self._caption(f"{whose} long run by {by}"), panels)

    def _heat_maps(self) -> Chart:
        year, sizes = self._year, list(self._bins[0])
        whose = [f", {sex}s" * (year.model.sexes == 2) for sex in SEXES[: year.model.sexes]]
        maps = [("P", who, self._map("P", sex)) for sex, who in enumerate(whose)]
        if year.renews:
            value, density = year.reproductive_value, self._density(FEMALE)
            young = np.maximum(self._map("K", FEMALE) - self._map("P", FEMALE), 0)
            elasticity = self._map("jacobian", FEMALE, value) * density / year.growth_rate
            maps.append(("F", whose[FEMALE], young))
            maps.append(
                ("sensitivity", whose[FEMALE], np.outer(self._by_size(value, FEMALE), density))
            )
            maps.append(("elasticity", whose[FEMALE], elasticity))
        label, panels = size_label(year.model), []
        for name, who, z in maps:
            title, colours = _MAPS[name]
            per = f"{self._unit} of each axis" if name == "elasticity" else self._unit
            field = Field(f"{colours}, per {per}", sizes, sizes, z, "kernel")
            panels.append(
                Panel(title + who, f"{label} this year", f"{label} next year", surface=field)
            )
        caption = self._caption("The kernels")
        return Chart(
            f"{caption} Colour follows the square root, so that small values show.", panels
        )
