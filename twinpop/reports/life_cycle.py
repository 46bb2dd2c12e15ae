"""A scenario's life cycle, as an SVG diagram: a column of boxes, and arcs between them."""

from collections.abc import Iterator
from dataclasses import dataclass
from html import escape
from typing import NamedTuple

from scenario_spec.file.loading import Scenario, unset_names
from scenario_spec.model.population import Model
from scenario_spec.model.processes import (
    Birth,
    Classes,
    Grow,
    Harvest,
    Join,
    Mature,
    Move,
    Process,
    Reproduce,
    Survive,
)
from scenario_spec.model.rates import SEXES
from scenario_spec.model.states import has_named_states
from twinpop.labels import opened, size_unit
from twinpop.reports.text import printable

_YOUNG, _OUTSIDE = "Young", "From outside"
#: A matrix with more states is drawn as one box.
_MOST_STATES = 6
#: In pixels: a box, the space from one to the next, and the width of a character.
_WIDE, _HIGH, _PITCH, _CHARACTER = 190, 44, 92, 7.4
_INK, _BREEDING = "#1b2430", "#b04e00"


class Arrow(NamedTuple):
    """Those in one box go to another, or with `breeds` they make young there."""

    origin: str
    to: str
    label: str
    breeds: bool = False


@dataclass(frozen=True)
class Diagram:
    """The picture, its caption, and the same in words for those who cannot see it."""

    svg: str
    caption: str
    description: str


def diagram(scenario: Scenario) -> Diagram:
    model = scenario._model
    boxes, arrows = graph(scenario)
    told = "; ".join(f"{each.origin} to {each.to}: {each.label}" for each in arrows)
    steps = ", then ".join(dict.fromkeys(filter(None, (_step(model, p) for p in model.schedule))))
    period = "year" if model.steps_per_year == 1 else f"of a year's {model.steps_per_year} steps"
    dashes = ", and dashed ones are breeding" * any(each.breeds for each in arrows)
    caption = (
        f"The life cycle. Solid arrows are what becomes of an individual{dashes}. Each {period} "
        f"has a census, then {steps}."
    )
    return Diagram(_svg(boxes, arrows), caption, f"{told}.")


def graph(scenario: Scenario) -> tuple[dict[str, str], list[Arrow]]:
    """Each box's title with its second line, from the top; and the arrows."""
    model, matrix = scenario._model, scenario._tables.get("matrix")
    if matrix and len(model.states) <= _MOST_STATES and all(type(matrix[x]) is list for x in "PF"):
        arrows = [
            Arrow(
                origin, to, f"{entry:.3g}" if isinstance(entry, float) else str(entry), name == "F"
            )
            for name in "PF"
            for to, row in zip(model.states, matrix[name], strict=True)
            for origin, entry in zip(model.states, row, strict=True)
            if entry
        ]
        return dict.fromkeys(model.states, ""), arrows
    labels: dict[tuple[str, str, bool], dict[str, None]] = {}
    for each in (arrow for process in model.schedule for arrow in _arrows(model, process)):
        labels.setdefault((each.origin, each.to, each.breeds), {})[each.label] = None
    arrows = [Arrow(a, b, ", ".join(names), breeds) for (a, b, breeds), names in labels.items()]
    is_settled = not unset_names(scenario)  # or else the model's numbers are stand-ins
    first, *second = (
        {_box(model, sex): _about(model, sex, is_settled)} for sex in range(model.sexes)
    )
    young = "before their first census" if model.mating else "in a number set by a formula"
    boxes = {_OUTSIDE: ""} | first | {_YOUNG: young} | {k: x for s in second for k, x in s.items()}
    boxes |= {_stage(name): "a stage with no size" for name in model.stages}
    used = {name for arrow in arrows for name in arrow[:2]}
    classes = {_class(name): "each individual is in one class" for name in model.class_names}
    return {name: line for name, line in boxes.items() if name in used} | classes, arrows


def _box(model: Model, sex: int) -> str:
    return opened(f"{SEXES[sex]} {model.noun}" if model.sexes == 2 else f"all {model.noun}")


def _stage(name: str) -> str:
    return f"In {name.replace('_', ' ')}"


def _class(name: str) -> str:
    return f"Class: {name}"


def _about(model: Model, sex: int, is_settled: bool) -> str:
    parts = []
    if has_named_states(model):
        parts.append(f"in {len(model.states):,} states")
    elif model.maturity_size and is_settled:
        parts.append(f"adult from {model.maturity_size[sex]:.3g} {size_unit(model)}".rstrip())
    elif model.size:
        parts.append(f"{model.size.min:.3g} to {model.size.max:.3g} {size_unit(model)}".rstrip())
    elif model.maturity_probability:
        parts.append("immature or adult")
    taken = model.harvest and not model.harvest.as_written.amount.by_sex[sex].equals(0)
    return "; ".join(parts + ["harvested"] * bool(taken))


def _boxes(model: Model, classes: Classes) -> list[str]:
    return [_box(model, c.sex) if c.stage is None else _stage(c.stage) for c in classes]


def _arrows(model: Model, process: Process) -> Iterator[Arrow]:
    own = _boxes(model, process.of)
    match process:
        case Survive():
            grows = process.of[0].stage is None and model.size and not has_named_states(model)
            yield from (Arrow(box, box, "survive, grow" if grows else "survive") for box in own)
        case Reproduce(mating=mating) if not (mating and mating.is_idle):
            if mating:
                yield Arrow(own[0], _YOUNG, "eggs" if mating.has_milt else "brood", True)
            fathers = mating and (
                model.has_gamete_pool or mating.counts_adults or mating.needs_sire
            )
            if fathers and model.sexes == 2:
                yield Arrow(own[1], _YOUNG, "milt" if model.has_gamete_pool else "mate", True)
            staged = next((j.young for j in model.processes(Join) if j.young), None)
            for sex, box in enumerate(own if not (staged and staged.together.always(1)) else ()):
                if not process.offspring.female_share.always(sex):
                    yield Arrow(_YOUNG, box, "recruit")
        case Join(young=routes) if routes and not (model.mating and model.mating.is_idle):
            for way in routes.ways:
                if not way.chance.always(0):
                    yield Arrow(_YOUNG, _boxes(model, way.to)[0], "begin")
        case Birth() if not process.mean.always(0):
            label, to = process.name.replace("_", " "), _boxes(model, process.to)
            breeds = not process.is_supply
            for parent, origin in enumerate(own if breeds else [_OUTSIDE] * len(own)):
                daughters = process.female_share.by_sex[parent]
                for sex in (sex for sex in range(model.sexes) if not daughters.equals(sex)):
                    yield Arrow(origin, to[sex], "young" if model.states else label, breeds)
        case Move():
            for way in (way for way in process.routes.ways if not way.chance.always(0)):
                start, _, end = way.name.partition(" to ")
                if start in model.class_names:
                    yield Arrow(_class(start), _class(end), "move")
                    continue
                label = "change sex" if way.name else "enter" if way.to[0].stage else "emerge"
                for sex, pair in enumerate(zip(own, _boxes(model, way.to), strict=True)):
                    if not way.chance.by_sex[sex].equals(0):
                        yield Arrow(*pair, label)


def _step(model: Model, process: Process) -> str:
    """A process in the words of the caption; empty if it does nothing worth naming."""
    in_stage = process.of and process.of[0].stage is not None
    match process:
        case Survive() if not in_stage:
            return "survival and harvest together" if process.competing else "survival"
        case Reproduce(mating=None):
            return "recruitment"
        case Reproduce(mating=mating) if mating and not mating.is_idle:
            return "breeding" + ", which is fatal" * (mating.parent == "dies")
        case Birth():
            return "breeding" if model.states else f"births ({process.name.replace('_', ' ')})"
        case Grow() if model.size:
            return "a change of state" if model.states else "growth"
        case Move():
            return "changes of sex or class" if process.when == "moving" else "changes of stage"
    return {Harvest: "harvest", Mature: "maturing", Join: "the young join"}.get(type(process), "")


def _svg(boxes: dict[str, str], arrows: list[Arrow]) -> str:
    """Breeding goes round the left, and the rest round the right, or straight to a neighbour."""
    row = {name: place for place, name in enumerate(boxes)}
    shapes, left, right = [], 0.0, float(_WIDE)
    for name, line in boxes.items():
        top = row[name] * _PITCH
        shapes += [
            f'<rect y="{top}" width="{_WIDE}" height="{_HIGH}" rx="8" fill="#eef2f6" '
            f'stroke="{_INK}"/>',
            _text(
                _WIDE / 2, top + (19 if line else 27), name, "middle", _INK, 'font-weight="600"', 24
            ),
            _text(_WIDE / 2, top + 35, line, "middle", _INK, 'font-size="11"', 32),
        ]
    labels, drawn = [], {each._replace(label="") for each in arrows}
    for arrow in arrows:
        first, last = (row[name] * _PITCH + _HIGH / 2 for name in arrow[:2])
        span, way = abs(last - first) / _PITCH, 1 if last > first else -1
        side = -1 if arrow.breeds else 1
        if span == 1 and not arrow.breeds:  # down on the left of the gap, and up on the right
            x = _WIDE / 2 - 12 * way
            path = f"M{x} {first + way * _HIGH / 2}V{last - way * _HIGH / 2}"
            at, anchor = (x - 7 * way, (first + last) / 2 + 4), "end" if way > 0 else "start"
        else:
            edge, reach = _WIDE * (side > 0), 34 + (60 if arrow.breeds else 110) * span**0.7
            reach += 90 * (
                last < first and Arrow(arrow.to, arrow.origin, "", arrow.breeds) in drawn
            )
            ends = (first - 8, last + 8) if span == 0 else (first + 16 * way, last - 16 * way)
            bend, flare = edge + side * reach, 14 * (span == 0)
            path = (
                f"M{edge} {ends[0]}C{bend:.0f} {ends[0] - flare} {bend:.0f} {ends[1] + flare} "
                f"{edge} {ends[1]}"
            )
            at = edge + side * (0.75 * reach + 5), (first + last) / 2 + 4 + 7 * way * (span > 0)
            anchor = "start" if side > 0 else "end"
            far = at[0] + side * _CHARACTER * min(len(arrow.label), 24)
            left, right = min(left, far), max(right, far)
        colour = _BREEDING if arrow.breeds else _INK
        dashes = ' stroke-dasharray="6 4"' * arrow.breeds
        shapes.append(
            f'<path d="{path}" fill="none" stroke="{colour}" stroke-width="1.5"{dashes} '
            f'marker-end="url({colour})"/>'
        )
        halo = 'stroke="#fff" stroke-width="4" paint-order="stroke"'
        labels.append(_text(*at, arrow.label, anchor, colour, halo, 24))
    heads = "".join(
        f'<marker id="{colour[1:]}" viewBox="0 0 8 8" refX="8" refY="4" markerWidth="7" '
        f'markerHeight="7" orient="auto"><path d="M0 0L8 4L0 8z" fill="{colour}"/></marker>'
        for colour in (_INK, _BREEDING)
    )
    width, height = right - left + 16, (len(boxes) - 1) * _PITCH + _HIGH + 16
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width:.0f}" height="{height}" '
        f'viewBox="{left - 8:.0f} -8 {width:.0f} {height}" font-family="sans-serif" '
        f'font-size="13">{heads}{"".join(shapes + labels)}</svg>'
    )


def _text(x: float, y: float, words: str, anchor: str, colour: str, more: str, most: int) -> str:
    shown = escape(printable(words if len(words) <= most else f"{words[: most - 1]}…"))
    place = f'x="{x:.0f}" y="{y:.0f}" text-anchor="{anchor}"'
    return f'<text {place} fill="{colour}" {more}>{shown}</text>'
