"""twinpop beside its rivals on one core: the same growth rate, then time, then memory."""

from collections import defaultdict

import numpy as np
import pandas as pd

from benchmarks import floor
from benchmarks.contenders import RIVALS, Rival, Twinpop

#: Standard errors by which two versions of one model may differ.
LIMIT = 4
#: A wrong model, which the check of growth rates must tell from every rival.
_WRONG = Twinpop(first_year_survival=0.6 * Twinpop.first_year_survival)
_MOST_REPLICATES = 2000
#: About so many seconds go on setting up a replicate, where that is not 2 ms.
_SETTING_UP = {"SLiM": 0.03, "twinpop": 0.0}


def _replicates(contender: Twinpop | Rival, n0: int, years: int, seconds: float) -> float:
    """How many fit in so many seconds."""
    each = 1.5e-9 * n0 * years * contender.usual_nanoseconds
    return min(seconds / (each + _SETTING_UP.get(contender.name, 0.002)), _MOST_REPLICATES)


def growth_rates(seconds: float, n0: int = 10_000, years: int = 10) -> pd.DataFrame:
    """Each one's growth rate, and its distance in standard errors from twinpop and a wrong model.

    Where the models are the same so are their variances, so twinpop's many replicates lend theirs
    to a rival that can afford only a few.
    """

    def multiplied(contender: Twinpop | Rival, replicates: int) -> np.ndarray:
        return contender.run(n0, years, replicates, seed=0).counts[:, -1] / n0

    ours, wrong = (multiplied(model, _MOST_REPLICATES) for model in (Twinpop(), _WRONG))
    samples = {"twinpop": ours} | {
        rival.name: multiplied(rival, max(round(_replicates(rival, n0, years, seconds)), 3))
        for rival in RIVALS
    }
    rows = []
    for name, sample in samples.items():
        rate, sd = sample.mean() ** (1 / years), ours.std(ddof=1)
        error = sd * np.sqrt(1 / len(sample) + 1 / len(ours))
        rows.append(
            {
                "": name,
                "replicates": len(sample),
                "growth rate": f"{rate:.4f}",
                "standard error": f"{rate * sd / len(sample) ** 0.5 / sample.mean() / years:.4f}",
                "z from twinpop": (sample.mean() - ours.mean()) / error,
                "z from a wrong model": (sample.mean() - wrong.mean()) / error,
            }
        )
    return pd.DataFrame(rows)


def disagreements(rates: pd.DataFrame) -> list[str]:
    differing = rates[""][~(rates["z from twinpop"].abs() < LIMIT)]
    blind = rates[""][~(rates["z from a wrong model"].abs() > LIMIT)]
    return [f"{name} does not give twinpop's growth rate." for name in differing] + [
        f"The check cannot tell {name} from a wrong model." for name in blind
    ]


def _years(contender: Twinpop | Rival, n0: int) -> int:
    """Fewer for a rival's largest stocks. Its founders are not timed, so it loses nothing."""
    return 5 if isinstance(contender, Rival) and n0 * contender.usual_nanoseconds > 1e8 else 20


def times(sizes: list[int], rounds: int, seconds: float) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Nanoseconds a fish-year, and how many times as long the rivals take: medians of rounds.

    The contenders take turns, for about `seconds` each. One that needs ten times as long for a
    single replicate runs in the first round only.
    """
    for contender in (Twinpop(), *RIVALS):
        contender.run(100, 1, 1, seed=0)  # compile
    nanoseconds, ratios = [], []
    for n0 in sizes:
        taken = defaultdict(list)
        for turn in range(rounds):
            taken["floor"].append(1e9 * floor.seconds_per_fish_year(n0, max(int(3e7 / n0), 1)))
            for contender in (Twinpop(), *RIVALS):
                years = _years(contender, n0)
                fit = _replicates(contender, n0, years, seconds)
                if n0 <= contender.most_fish and (fit > 0.1 or turn == 0):
                    runs = contender.run(n0, years, max(round(fit), 1), seed=turn)
                    taken[contender.name].append(runs.nanoseconds)
        founders, ours = {"founders": f"{n0:,}"}, taken["twinpop"]
        nanoseconds.append(founders | {name: np.median(values) for name, values in taken.items()})
        by_round = {
            rival.name: [
                theirs / mine for theirs, mine in zip(taken[rival.name], ours, strict=False)
            ]
            for rival in RIVALS
            if n0 <= rival.most_fish
        }
        spread = {"Numba's range": f"{min(by_round['Numba']):.1f} to {max(by_round['Numba']):.1f}"}
        ratios.append(founders | spread | {name: np.median(r) for name, r in by_round.items()})
    return pd.DataFrame(nanoseconds), pd.DataFrame(ratios)


def memory(sizes: list[int]) -> pd.DataFrame:
    """Bytes for each fish alive at the peak, over two years."""
    return pd.DataFrame(
        {"founders": f"{n0:,}"}
        | {c.name: c.bytes_per_fish(n0, 2) for c in (Twinpop(), *RIVALS) if n0 <= c.most_fish}
        for n0 in sizes
    )
