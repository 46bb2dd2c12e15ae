"""Finding the points that differ only in their harvest, and solving them together."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from functools import partial
from itertools import chain

from comparisons.runs.outputs import BUILT_IN
from comparisons.runs.study import Point, Study
from ipm_reference.harvest_rules.solving import Solved, covers, solve_rules, takes
from ipm_reference.solve.long_run import male_share
from scenario_spec.file.harvest_rules import Harvests, harvest_parameters
from scenario_spec.model.processes import Harvest

#: With fewer rules, building the shared kernels costs more than it saves.
_FEWEST = 3
#: The most rules, and sets of size limits, in one matrix product.
_MOST_RULES, _MOST_LIMITS = 512, 48


class HarvestRules:
    """The points, among some, that the IPM can project together. Each is a valid scenario.

    Attributes:
        places: Where they are among the points.
    """

    def __init__(self, study: Study, points: Sequence[Point]) -> None:
        self.study = study
        self._groups: list[tuple[Point, dict[int, Harvest | None]]] = []
        parameters = study.scenario._tables.get("parameters", {})
        own = harvest_parameters(study.scenario)
        own |= {f"parameters.{name}" for name in own}

        def of_harvest(key: str) -> bool:
            return key in own or (key.partition(".")[0] == "harvest" and key not in parameters)

        alike: dict[str, tuple[dict, dict[int, Point]]] = {}
        for place, point in enumerate(points):
            others = {key: value for key, value in point.items() if not of_harvest(key)}
            rules = alike.setdefault(repr(others), (others, {}))[1]
            rules[place] = {key: value for key, value in point.items() if key not in others}
        for others, rules in alike.values():
            if len(rules) >= _FEWEST:
                with suppress(ValueError):  # the general method reports the error
                    self._add(others, rules)
        self.places = {place for _, harvests in self._groups for place in harvests}

    def _add(self, others: Point, rules: dict[int, Point]) -> None:
        reader = Harvests(self.study.scenario, others)
        harvests: dict[int, Harvest | None] = {}
        for place, rule in rules.items():
            if not harvests:  # one valid point stands for the rest of the scenario
                try:
                    model = self.study.model(example := {**others, **rule})
                except ValueError:
                    continue
                if not covers(model, self.study.options.start):
                    return
            with suppress(ValueError):
                if takes(harvest := reader.under(rule)):
                    harvests[place] = harvest
        self._groups += [(example, group) for group in _grouped(harvests) if len(group) >= _FEWEST]

    def solve(self, task: str, years: int, mesh_error: bool) -> Iterator[tuple[int, Solved]]:
        """Yield each place with its solution. Any that need the general method are left out."""
        function = partial(_solve, years, mesh_error)
        items = [(example, list(harvests.values())) for example, harvests in self._groups]
        with closing(self.study.map(task, function, items)) as results:
            for (_, places), solutions in zip(self._groups, results, strict=True):
                for place, solved in zip(places, solutions, strict=True):
                    if solved:
                        yield place, Solved(**solved)


def _grouped(harvests: dict[int, Harvest | None]) -> Iterator[dict[int, Harvest | None]]:
    """Split rules into groups that come at one place in the year, and are not too large."""
    usual = next((harvest.when for harvest in harvests.values() if harvest), "")
    by_time: dict[str, dict[tuple, list[int]]] = defaultdict(lambda: defaultdict(list))
    for place, each in harvests.items():
        limits = (each.min_size, each.max_size, each.protect) if each else ()
        by_time[each.when if each else usual][limits].append(place)
    for by_limits in by_time.values():
        by_limit = list(by_limits.values())
        for first in range(0, len(by_limit), _MOST_LIMITS):
            places = list(chain(*by_limit[first : first + _MOST_LIMITS]))
            for at in range(0, len(places), _MOST_RULES):
                yield {place: harvests[place] for place in places[at : at + _MOST_RULES]}


def _solve(
    years: int, mesh_error: bool, study: Study, group: tuple[Point, list[Harvest | None]]
) -> list[dict | None]:
    example, harvests = group
    found = solve_rules(study.model(example), harvests, study.options.start, years, mesh_error)
    return [vars(found[at]) if at in found else None for at in range(len(harvests))]


def measures_of(solved: Solved) -> dict[str, float]:
    """The measures of `outputs.in_long_run`, for a rule that was solved with others."""
    catch, share = float(solved.catch.sum()), male_share(solved.catch)
    values = (solved.growth_rate, solved.total, catch, solved.gamete_ratio, share)
    return dict(zip(BUILT_IN, values, strict=True)) | solved.outputs
