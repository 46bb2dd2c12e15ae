"""Reading `--vary` and `--over`."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from scenario_spec.errors import InputError
from scenario_spec.file.settings import parse_setting

MAX_POINTS = 100_000
Ranges = Mapping[str, Any] | Iterable[str]


def _by_key(flag: str, ranges: Ranges, form: str) -> dict[str, Any]:
    if isinstance(ranges, Mapping):
        pairs = list(ranges.items())
    else:
        texts = [ranges] if isinstance(ranges, str) else ranges
        pairs = [(text.partition("=")[0].strip(), text.partition("=")[2].strip()) for text in texts]
    if not pairs or any(not key or (isinstance(text, str) and not text) for key, text in pairs):
        raise InputError(f"{flag}: write it as {form}")
    if len(dict(pairs)) < len(pairs):
        raise InputError(f"{flag}: names a key twice")
    return dict(pairs)


def _numbers(parts: Any) -> list[float]:
    """The parts as finite numbers, or nothing."""
    try:
        numbers = [float(part) for part in (parts.split(":") if isinstance(parts, str) else parts)]
    except (TypeError, ValueError):
        return []
    return numbers if all(map(math.isfinite, numbers)) else []


def grid_values(vary: Ranges) -> dict[str, list[Any]]:
    """Each key's values, from a list, "a:b:step" (b included) or "x,y,z"."""
    axes = {}
    for key, given in _by_key("--vary", vary, "KEY=a:b:step or KEY=x,y,z").items():
        if not isinstance(given, str):
            axes[key] = list(given) if isinstance(given, Iterable) else [given]
        elif ":" in given:
            first, last, step = (*_numbers(given), 0, 0, 0)[:3]
            if given.count(":") != 2 or step == 0 or (last - first) / step < 0:
                raise InputError(f"--vary {key}={given}: write a:b:step, stepping from a towards b")
            steps = min((last - first) / step + 1e-9, MAX_POINTS)
            digits = 12 - math.floor(math.log10(abs(step)))
            axes[key] = [round(first + i * step, digits) + 0.0 for i in range(int(steps) + 1)]
        else:
            listed = parse_setting(f"values=[{given}]")[1]
            if not isinstance(listed, list):  # bare words, which TOML does not take
                listed = [parse_setting(f"value={w}")[1] for w in given.split(",") if w.strip()]
            axes[key] = listed
        if not axes[key]:
            raise InputError(f"--vary {key}: has no values")
    if math.prod(map(len, axes.values())) > MAX_POINTS:
        raise InputError(f"--vary: the grid has more than the limit of {MAX_POINTS:,} points")
    return axes


def intervals(over: Ranges, flag: str = "--over") -> dict[str, tuple[float, float]]:
    """Each key's bounds, from a pair or "low:high"."""
    bounds = {}
    for key, given in _by_key(flag, over, "KEY=low:high").items():
        numbers = _numbers(given)
        if len(numbers) != 2 or numbers[0] >= numbers[1]:
            raise InputError(f"{flag} {key}={given}: write low:high, with low below high")
        bounds[key] = (numbers[0], numbers[1])
    return bounds
