"""The worksheet's exercises. Answers are worked from the readings as the explorer rounds them."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

from twinpop.classroom.controls import FOUNDERS
from twinpop.classroom.practical.precomputing import (
    FEMALE_RATE,
    MALE_RATE,
    MILT,
    RATE,
    SMALLEST,
    Point,
    Runs,
)
from twinpop.classroom.practical.readings import SHARE, Run, final, on_screen, readings
from twinpop.wording import amount, listed

#: Two hours, less an introduction and a closing discussion of ten minutes each.
WORKING_MINUTES = 100
#: A manager's rule: the share of the founders that the mean must keep, and the risk allowed.
_KEPT, _RISK = 0.5, 0.05


class Question(NamedTuple):
    """With `dials`, students first set the sliders to their best rule, and then set these."""

    text: str
    answer: str
    dials: Point | None = None


@dataclass(frozen=True)
class Exercise:
    """A prediction, a table to fill in, and questions.

    Attributes:
        points: The table's rows, by the dials that are turned from where the explorer opens.
        columns: The readings to note at each.
        minutes: In proportion to the others', until `exercises` shares out the time.
        chosen: Whether the students find the rows for themselves.
        sketched: Whether the prediction is a drawing.
    """

    title: str
    minutes: int
    prediction: str
    points: list[Point]
    columns: list[str]
    questions: list[Question]
    chosen: bool = False
    sketched: bool = False


def exercises(runs: Runs) -> list[Exercise]:
    """Those that suit the scenario, with times in fives that add up to WORKING_MINUTES."""
    parts = [_growth(runs), _chance(runs), _harvest(runs)]
    if "ratio" in runs.at({}):
        parts.append(_minimum(runs))
    if SMALLEST in runs.dials:
        parts.append(_size_limit(runs))
    parts.append(_advice(runs))
    stretch = WORKING_MINUTES / sum(part.minutes for part in parts)
    minutes = [5 * round(part.minutes * stretch / 5) for part in parts]
    minutes[-1] += WORKING_MINUTES - sum(minutes)
    return [replace(part, minutes=time) for part, time in zip(parts, minutes, strict=True)]


def _described(runs: Runs, point: Point) -> str:
    settings = []
    for key, value in point.items():
        words, _, unit = runs.dials[key].label.removesuffix(")").partition(" (")
        settings.append(f"{words[0].lower()}{words[1:]} {value:g} {unit}".rstrip())
    return listed(settings)


def _both(runs: Runs, rate: float) -> Point:
    return {RATE: rate} if RATE in runs.dials else {FEMALE_RATE: rate, MALE_RATE: rate}


def _growth(runs: Runs) -> Exercise:
    n0 = runs.dials[FOUNDERS].value
    run = runs.at({})
    rate = round(run["lambda"], 3)
    if run["equilibrium"] or rate in (0, 1):
        timing = Question(
            "What does this value of λ tell you, and what does it not?",
            f"λ = {rate:.3f} gives the yearly change in the long run. It says nothing of how many "
            "there are then, or of how they got there. At an equilibrium it is always 1.",
        )
    else:
        timing = Question(
            f"How many years does the population take to {'double' if rate > 1 else 'halve'}?",
            f"ln 2 ÷ |ln {rate:.3f}| = {math.log(2) / abs(math.log(rate)):.1f} years.",
        )
    shortcut = Question(
        f"Multiply the founders by λ to the power {runs.years}. How close is that to the IPM's "
        "final total? When would such a shortcut fail?",
        f"{n0:,} × {rate:.3f}^{runs.years} = {amount(n0 * rate**runs.years)}, against "
        f"{amount(final(run, 'ipm'))}. It holds, to the rounding of λ, when founders have the "
        "stable structure and rates do not change. It fails when a new harvest or an unusual "
        "structure sets off a transient.",
    )
    prediction = (
        f"Left alone, how many will {n0:,} {run['noun']} have become in {runs.years} years?"
    )
    columns, questions = ["λ", "IPM's final total"], [shortcut, timing]
    if run["matures"] and run["mates"]:
        prediction += " How many of them are adults at the start?"
        columns.append("Founding adults")
        adults = on_screen(run, "Founding adults")
        questions.append(
            Question(
                "What share of the founders are adults? Why does that matter for chance?",
                f"{amount(adults)} ÷ {n0:,} = {adults / n0:.0%}. Only they breed, so the luck of "
                f"about {adults:,.0f} {run['noun']} decides the next generation.",
            )
        )
    return Exercise("Structure and growth", 10, prediction, [{FOUNDERS: n0}], columns, questions)


def _chance(runs: Runs) -> Exercise:
    small, *_, large = sizes = runs.dials[FOUNDERS].stops
    few, many = runs.at({FOUNDERS: small}), runs.at({FOUNDERS: large})
    said = [readings(run) for run in (few, many)]
    cv = "CV of final total"
    ratio = "There is no ratio, as a CV is missing or 0"
    if on_screen(few, cv) >= 0 and on_screen(many, cv) > 0:
        factor = on_screen(few, cv) / on_screen(many, cv)
        ratio = f"The ratio is {said[0][cv]} ÷ {said[1][cv]} = {amount(factor)}"
    return Exercise(
        "Chance in small populations",
        15,
        f"With {large // small} times the founders, what happens to the spread among replicates, "
        "relative to their mean? Sketch a few populations' paths for each.",
        [{FOUNDERS: n0} for n0 in sizes],
        ["λ", "CV of final total", "Died out", "Mean ÷ IPM"],
        [
            Question(
                f"Divide the CV at {small:,} founders by that at {large:,}. If individuals live "
                "and die independently, the CV falls with the square root of their number. Does it "
                "here?",
                f"{ratio}, and √{large // small} is "
                f"{math.sqrt(large / small):.0f}. A larger ratio suggests that small populations "
                "have more troubles, such as a lack of mates; a smaller one, chance that all "
                f"individuals share. From {few['replicates']} replicates it is only rough.",
            ),
            Question(
                "Why can the IPM give no chance of dying out? What do the replicates give?",
                "It follows expected numbers, which may be fractions, and has no luck in it. "
                f"{said[0]['Died out']} of replicates died out from {small:,} founders, and "
                f"{said[1]['Died out']} from {large:,}.",
            ),
        ],
        sketched=True,
    )


def _harvest(runs: Runs) -> Exercise:
    two = MALE_RATE in runs.dials
    key = MALE_RATE if two else RATE
    rates = runs.dials[key].stops
    points: list[Point] = [{key: rate} for rate in rates]
    if two:
        points = [{FEMALE_RATE: 0, **point} for point in points]
        points.append({FEMALE_RATE: rates[1], MALE_RATE: 0})
    said = [readings(runs.at(point)) for point in points]
    best = max(rates, key=lambda rate: on_screen(runs.at({key: rate}), "Yearly catch"))
    most = runs.at({key: best})
    lasting = (
        "It could not last: it comes from running the stock down."
        if on_screen(most, "λ") < 1
        else "The IPM says that it could last. Check that against the replicates' mean."
    )
    questions = [
        Question(
            f"Which {'male ' * two}rate gives the greatest yearly catch? Could that catch last?",
            f"{best:g}, with {amount(most['catch'])} a year and λ = {most['lambda']:.3f}. "
            f"{lasting} From {runs.dials[FOUNDERS].value:,} founders the IPM ends at "
            f"{amount(final(most, 'ipm'))}, and the mean at {amount(final(most, 'mean'))}.",
        )
    ]
    if two and most["mates"]:
        totals = [amount(final(runs.at(points[row]), "ipm")) for row in (0, 1, -1)]
        questions.append(
            Question(
                f"Compare a rate of {rates[1]:g} on males alone with the same on females alone.",
                f"The IPM ends at {totals[1]} and {totals[2]}, against {totals[0]} unharvested. A "
                "lost female takes her future young with her. A lost male costs only himself, "
                "unless males are scarce or the young take after their fathers.",
            )
        )
    if pool := "ratio" in runs.at({}):
        short = [row for row, point in enumerate(points[:-1]) if _short_of_milt(runs.at(point))]
        found = "Males limit at none of these rates."
        if short:
            found = (
                f"At {rates[short[0]]:g}, where milt ÷ eggs is {said[short[0]]['Milt ÷ eggs']} and "
                f"λ is {said[short[0]]['λ']}; at {rates[-1]:g}, λ is {said[-2]['λ']}."
            )
        questions.append(
            Question(
                "What is the lowest male rate at which males are limiting? What happens to λ on "
                "each side of it, and why?",
                f"{found} Spawning is the lesser of eggs and milt, so spare milt does nothing, "
                "and once there is none to spare every male counts.",
            )
        )
    return Exercise(
        "Harvesting one sex" if two else "Harvesting",
        20,
        f"Sketch the final total against the {'male ' * two}harvest rate.",
        points,
        ["λ", "IPM's final total", "Yearly catch", *(["Milt ÷ eggs"] if pool else [])],
        questions,
        sketched=True,
    )


def _short_of_milt(run: Run) -> bool:
    """As the explorer's tile has it."""
    return run["long_run_ratio"] is not None and run["long_run_ratio"] < 1


def _minimum(runs: Runs) -> Exercise:
    def imbalance(point: Point) -> float:
        return abs(math.log(runs.at(point)["long_run_ratio"] or 1e-9))

    small, *_, large = sizes = runs.dials[FOUNDERS].stops
    females, males = (runs.dials[key].stops for key in (FEMALE_RATE, MALE_RATE))
    near = min(({FEMALE_RATE: f, MALE_RATE: m} for f in females[:2] for m in males), key=imbalance)
    points: list[Point] = [{FOUNDERS: large, FEMALE_RATE: 0, MALE_RATE: 0}]
    points += [{FOUNDERS: n0, **near} for n0 in reversed(sizes)]

    def finding(point: Point) -> str:
        run = runs.at(point)
        if not final(run, "mean"):
            return "none, as every replicate died out"
        top = round(on_screen(run, SHARE) + on_screen(run, SHARE, -1), 2)
        return f"{readings(run)[SHARE]} ({'clearly' if top < 1 else 'not clearly'} below 1)"

    return Exercise(
        "The mean of a minimum",
        20,
        "Where milt only just matches eggs, will the replicates' mean lie above the IPM, on it, "
        "or below it?",
        points,
        ["Milt ÷ eggs", "Spawnings short of milt", "Mean ÷ IPM"],
        [
            Question(
                "A population has 100 batches of eggs each year. Its milt is 60 batches in half of "
                "the years and 140 in the rest. Find the mean spawning, and that of a mean year.",
                "(60 + 100) ÷ 2 = 80 batches, against 100. Good years cannot make up for bad ones.",
            ),
            Question(
                "In which rows is the mean clearly below the IPM? Use your last answer to say why.",
                f"Unharvested it is {finding(points[0])}. With {_described(runs, near)} it is "
                f"{finding(points[1])} from {large:,} founders, and {finding(points[-1])} from "
                f"{small:,}. The IPM takes the minimum of the means, while real populations get "
                "the mean of the minimum, which is never more. The gap is widest where chance "
                "most often changes which sex is short: near balance, and in small populations.",
            ),
        ],
    )


def _size_limit(runs: Runs) -> Exercise:
    limits, two = runs.dials[SMALLEST].stops, MALE_RATE in runs.dials
    points: list[Point] = [{**_both(runs, 0.2), SMALLEST: limit} for limit in limits]
    low, high = readings(runs.at(points[0])), readings(runs.at(points[-1]))
    total = "IPM's final total"
    questions = [
        Question(
            "What does the highest limit do to the catch and to the population? What would a "
            "catch counted by number leave out?",
            f"From {limits[0]:g} to {limits[-1]:g}, the yearly catch goes from "
            f"{low['Yearly catch']} to {high['Yearly catch']}, and the IPM's final total from "
            f"{low[total]} to {high[total]}. A count leaves out weight: under a high limit each "
            "one taken is larger.",
        )
    ]
    if two:
        questions.append(
            Question(
                "The rates are the same for both sexes. Is the catch? Explain from the pyramid.",
                f"Males are {low['Males in the catch']} of it at the lowest limit, and "
                f"{high['Males in the catch']} at the highest. A limit selects by sex whenever the "
                "sexes differ in how many live and grow beyond it.",
            )
        )
    return Exercise(
        "Size limits",
        15,
        "If the smallest legal size goes up, what happens to the catch"
        + (", and to the share of males in it?" if two else " over the whole run?"),
        points,
        ["λ", total, "Yearly catch", *(["Males in the catch"] if two else [])],
        questions,
    )


def _advice(runs: Runs) -> Exercise:
    n0 = runs.dials[FOUNDERS].value
    free = [key for key in (FEMALE_RATE, MALE_RATE, RATE, SMALLEST) if key in runs.dials]
    # A population that dwindles by itself is held to a share of what it would have been.
    least = round(_KEPT * min(n0, final(runs.at({}), "mean")))

    def allowed(run: Run) -> bool:
        kept, risk = on_screen(run, "Mean final total"), on_screen(run, "Died out") / 100
        return kept >= least and risk <= _RISK

    # A size limit means nothing where none are taken, so one such rule stands for all.
    rules = {
        tuple(point[key] for key in free)
        for point in runs.points()
        if any(point[key] for key in free if key != SMALLEST)
        or all(point[key] == runs.dials[key].value for key in free)
    }
    ranked: list[Point] = [dict(zip(free, rule, strict=True)) for rule in sorted(rules)]
    ranked.sort(key=lambda rule: (not allowed(runs.at(rule)), -runs.at(rule)["catch"]))
    best, meeting = ranked[0], sum(allowed(runs.at(rule)) for rule in ranked)

    def under(change: Point) -> str:
        said = readings(runs.at({**best, **change}))
        return (
            f"{'Under that best rule the' if change else 'The'} mean ends at "
            f"{said['Mean final total']} and {said['Died out']} die out, with a catch of "
            f"{said['Yearly catch']}; λ is {said['λ']}."
        )

    small = runs.dials[FOUNDERS].stops[0]
    questions = [
        Question(
            f"Find the rule with the greatest yearly catch that leaves a mean final total of at "
            f"least {least:,}, with no more than {_RISK:.0%} dying out. Note your best three.",
            f"{meeting} of the {len(ranked)} rules qualify. The best has {_described(runs, best)}. "
            f"{under({})} Accept any rule that qualifies and comes close."
            if meeting
            else "No rule qualifies, not even that of taking nothing. Accept that, with reasons.",
        ),
        Question(
            "Would you give the same advice for so small a population?",
            f"{under({FOUNDERS: small})} The IPM's λ is the same at any size, so it cannot warn "
            "of any risk that comes from being few.",
            {FOUNDERS: small},
        ),
    ]
    if MILT in runs.dials:
        doubled = {FOUNDERS: n0, MILT: runs.dials[MILT].stops[1]}
        questions.append(
            Question(
                "This is what would follow if a guess about milt were wrong. "
                "What would you measure before taking many males?",
                f"{under(doubled)} A rule that leans on spare milt is only as good as the "
                "estimate of how much there is.",
                doubled,
            )
        )
    return Exercise(
        "Advise a manager",
        20,
        "Before you search, write down the rule that you think will give the most catch safely.",
        ranked[: min(meeting, 3)] or ranked[:3],
        ["Yearly catch", "Mean final total", "Died out"],
        questions,
        chosen=True,
    )
