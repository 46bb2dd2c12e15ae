"""Parameter uncertainty, as a part of a result."""

from typing import TYPE_CHECKING, Any

import numpy as np

from comparisons.charts import Chart, Panel, Series
from comparisons.runs.intervals import share_interval
from comparisons.runs.outputs import LOWEST_RATIO, measure_names
from scenario_spec.model.population import Model
from twinpop.labels import Name, key_name, measure_name, opened
from twinpop.lazy import pd
from twinpop.reports.content import Section, Table
from twinpop.wording import listed, percent, percent_within

if TYPE_CHECKING:
    from comparisons.uncertainty.parameter_draws import Spread

_PANELS = 4
#: What is true or false of each draw.
_SHARES = {
    "males_limit": "males limit in the long run",
    "males_always_limit": "males limit over the whole range",
    "rule_meets_requirements": "the rule can be run and meets the requirements",
}
_WORDS = {
    "gamete_ratio": "ratio of milt to eggs",
    "threshold": "IPM's threshold",
    "individuals_sd": "standard deviation among replicates",
    "males_always_limit": "males limit over the whole range (1 if so)",
    "rule_meets_requirements": "the rule meets the requirements (1 if so)",
}


def _result_name(model: Model, key: str) -> Name:
    if key in model.outputs:
        return measure_name(model, key)
    if key.startswith("best_"):
        own = key.removeprefix("best_")
        name = (measure_name if own in measure_names(model) else key_name)(model, own)
        return Name(key, f"best {name}", name.unit)
    if key == "individuals_final_total":
        return Name(key, "individuals' mean at the end", measure_name(model, "final_total").unit)
    return Name(key, _WORDS[key]) if key in _WORDS else measure_name(model, key)


class Uncertainty:
    """Results over draws of the uncertain parameters.

    Attributes:
        draws: A row for each draw: the parameters, then the results.
        summary: Each result's mean, median and central 95%, among the draws that have it.
        parameters: What each parameter does to the main result; the most important is first.
    """

    def __init__(self, spread: "Spread", **numbers: float) -> None:
        self._raw, self._not_drawn = pd.DataFrame(spread.results), spread.not_drawn
        self._results = results = self._raw.replace([np.inf, -np.inf], np.nan)
        self._main, self._extra = results.columns[0], numbers
        #: The measure that is below 1 where males limit.
        self._ratio = LOWEST_RATIO if LOWEST_RATIO in results else "gamete_ratio"
        self._drawn = pd.DataFrame(spread.draws)
        clashes = {name: f"{name}_drawn" for name in results}
        self.draws = self._drawn.rename(columns=clashes).join(results)
        self.parameters = pd.DataFrame(spread.parameters)
        columns = {
            "mean": results.mean(),
            "median": results.median(),
            "low": results.quantile(0.025),
            "high": results.quantile(0.975),
            "draws": results.count(),
        }
        summary = pd.DataFrame(columns).rename_axis("result").reset_index()
        self.summary = summary[(summary["draws"] > 0) | (summary["result"] == self._main)]

    def _shares(self) -> dict[str, dict[str, float]]:
        """For each of `_SHARES`, the share of draws in which it is true, with its 95% interval."""
        events = {name: self._raw[name].dropna() == 1 for name in _SHARES if name in self._raw}
        if self._ratio in self._raw:
            events["males_limit"] = self._raw[self._ratio].dropna() < 1
        shares = {}
        for name, happened in events.items():
            if len(happened):
                low, high = map(float, share_interval(happened.sum(), len(happened)))
                shares[name] = {"share": happened.mean(), "low": low, "high": high}
        return shares

    def _leading(self) -> tuple[list[str], float]:
        """The parameter or group that matters most, and its share of the variance."""
        table = self.parameters
        if "group" in table:
            first = table[table["group"] == 1]
            idle = np.isclose(first["result_at_low"], first["result_at_high"], rtol=1e-7, atol=0)
            idle[0] = False
            return list(first["parameter"][~idle]), table["group_share"][0]
        return [table["parameter"][0]], table["share_of_variance"][0]

    def _lines(self, model: Model) -> list[str]:
        main, result = self.summary.iloc[0], _result_name(model, self._main)
        lines = [
            f"In 95% of {len(self.draws):,} draws of the parameters, the {result} is from "
            f"{main['low']:.4g} to {result.of(format(main['high'], '.4g'))}. The luck of "
            "individuals would add to that spread."
        ] * bool(main["draws"])
        lines += [
            f"In {len(self.draws) - count:,} of the draws there is no {_result_name(model, name)}. "
            "Its summary leaves them out."
            for name, count in self._results.count().items()
            # A model without milt has no gamete ratio in any draw.
            if count < len(self.draws) and (count or name != "gamete_ratio" or name == self._main)
        ]
        if self._not_drawn:
            lines.append(
                f"The [uncertainty] of {listed(list(self._not_drawn))} is left out, as this "
                "command varies it."
            )
        names, share = self._leading()
        if np.isfinite(share):
            verb = "matters most, explaining" if len(names) == 1 else "matter most, sharing"
            who = opened(listed([key_name(model, name).with_key for name in names]))
            lines.append(f"{who} {verb} {percent(share)} of its variance.")
        if "group" in self.parameters:
            lines.append(
                "The parameters in a group are drawn together and can offset each other, so go by "
                "the group's share. The table moves one alone, which the draws never do."
            )
        lines += [
            f"In {percent_within(**found)} of the draws {_SHARES[name]}."
            for name, found in self._shares().items()
            if name != "males_always_limit" or found["share"]
        ]
        for row in self.parameters.to_dict("records"):
            for end in ("low", "high") if row["elasticity"] == 0 else ():
                if row.get(f"{self._ratio}_at_{end}", 1) < 1 and not np.isclose(
                    row["result_at_low"], row["result_at_high"], rtol=1e-5, atol=0
                ):
                    lines.append(
                        f"A small change in {key_name(model, row['parameter']).with_key} does "
                        f"nothing, yet at {row[end]:.3g} males limit, and the {result} is "
                        f"{row[f'result_at_{end}']:.5g}."
                    )
        if self._extra:
            lines.append(
                "The individuals' final population has a standard deviation of "
                f"{self._extra['sd_from_parameters']:.4g} from "
                f"the parameters, and {self._extra['sd_from_chance']:.4g} from chance."
            )
        return lines

    def _numbers(self) -> dict[str, Any]:
        names, share = self._leading()
        return {
            "draws": len(self.draws),
            "results": self.summary.to_dict("records"),
            "parameters": self.parameters.to_dict("records"),
            "most_important": names[0] if np.isfinite(share) else None,
            "shares": self._shares(),
            **self._extra,
        }

    def _sections(self, model: Model) -> list[Section]:
        names = [_result_name(model, key).heading for key in self.summary["result"]]
        headings = {"result": "Result", "mean": "Mean", "median": "Median"}
        headings |= {"low": "1 draw in 40 is below", "high": "1 in 40 is above", "draws": "Draws"}
        summary = self.summary.assign(result=names)
        spread = Table.of("The results across draws", summary, headings, why_none="no draw has it")
        names = [key_name(model, key).heading for key in self.parameters["parameter"]]
        headings = {
            "parameter": "Parameter",
            "group": "Group",
            "group_share": "Group's share of the variance",
            "share_of_variance": "Share of the variance",
            "elasticity": "Elasticity",
            "low": "A low value",
            "result_at_low": "Result there",
            "high": "A high value",
            "result_at_high": "Result there",
        }
        title = f"What each parameter does to the {_result_name(model, self._main)}"
        why = "there were too few draws, or the result does not exist there"
        effects = Table.of(title, self.parameters.assign(parameter=names), headings, why_none=why)
        title = "What doubt about the parameters does"
        return [Section(title, self._lines(model), ["uncertainty"], [spread, effects])]

    def _method(self) -> str:
        return (
            f"We solved the IPM again for each of {len(self.draws):,} draws of the uncertain "
            "parameters."
        )

    def _tables(self) -> "dict[str, pd.DataFrame]":
        return {
            "uncertainty_draws": self.draws,
            "uncertainty_summary": self.summary,
            "uncertainty_parameters": self.parameters,
        }

    def _chart(self, model: Model) -> Chart:
        result, label = self._results[self._main], _result_name(model, self._main).heading
        panels = []
        for name in self.parameters["parameter"][:_PANELS]:
            draws = Series("", self._drawn[name], result, "published")
            panels.append(Panel("", key_name(model, name).heading, label, [draws]))
        return Chart("Each draw's result against the parameters that matter most.", panels)
