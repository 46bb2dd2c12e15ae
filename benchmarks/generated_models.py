"""Awkward but true models through both engines. Run `python -m benchmarks.generated_models`.

None may crash, few may fail the step check, and λ must lie within its stated error of a dense
quadrature's, unless it is flagged as unconverged. Verdicts and causes are counted too.
"""

import argparse
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable
from math import isnan
from pathlib import Path

import tomli_w
from joblib import Parallel, delayed

import twinpop
from benchmarks import dense
from tests import strategies

#: The most failed step checks, in a thousand, that chance can excuse.
_FALSE_ALARMS = 3


def written(generated: strategies.Generated, folder: Path) -> Path:
    path = folder / "scenario.toml"
    path.write_text(tomli_w.dumps(generated.tables), encoding="utf-8")
    return path


def trial(
    seed: int, settings: dict | None = None, generate: Callable = strategies.scenario
) -> tuple[list[str], str]:
    """What became of one model, and its numbers. `settings` change it for twinpop alone."""
    generated = generate(seed)
    with tempfile.TemporaryDirectory() as folder:
        result = twinpop.compare(
            written(generated, Path(folder)),
            set=settings,
            n0=10_000,
            years=strategies.YEARS,
            replicates=40,
            seed=seed,
            workers=1,
        )
        result.to_dict()
    ipm = result.ipm
    exact = dense.growth_rate(generated.tables, generated.breaks, strategies.YEARS - 1)
    gap = ipm.lambda_ - exact
    outcome = "within its error" if abs(gap) <= 3 * ipm.mesh_error + 1e-6 else "beyond its error"
    outcome = "unchecked, as the dense one did not settle" if isnan(exact) else outcome
    outcomes = [f"step check {result.step_check}", f"λ {outcome if ipm.converged else 'flagged'}"]
    outcomes += [f"verdict {result.verdict}", f"remainder {result.causes['name'].iloc[-1]}"]
    numbers = f"λ {ipm.lambda_:.7f}, out by {gap:.1e}, stated error {ipm.mesh_error:.1e}"
    return outcomes, "; ".join([numbers, *result.failed_processes])


def _reported(seed: int, generate: Callable) -> list[str]:
    started = time.perf_counter()
    try:
        outcomes, numbers = trial(seed, generate=generate)
    except Exception as problem:
        outcomes, numbers = ["crash"], repr(problem)
    seconds = time.perf_counter() - started
    print(f"{seed}: {', '.join(outcomes)}; {numbers} ({seconds:.1f} s)", flush=True)
    return outcomes


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.generated_models", description=__doc__)
    parser.add_argument("--models", type=int, default=1000)
    parser.add_argument("--first", type=int, default=0, help="the first model's seed")
    parser.add_argument("--jobs", type=int, default=-1, help="processes; by default one a core")
    parser.add_argument(
        "--life-cycles",
        action="store_true",
        help="add classes, moves, births, matrices, and every distribution and kind of year",
    )
    asked = parser.parse_args()
    seeds = range(asked.first, asked.first + asked.models)
    generate = strategies.life_cycle if asked.life_cycles else strategies.scenario
    results = Parallel(asked.jobs)(delayed(_reported)(seed, generate) for seed in seeds)
    counts = Counter(outcome for outcomes in results for outcome in outcomes)
    print(f"Of {len(seeds):,} models: {dict(sorted(counts.items()))}")
    excused = _FALSE_ALARMS * max(len(seeds) / 1000, 1)
    sys.exit(
        bool(counts["crash"] or counts["λ beyond its error"] or counts["step check fail"] > excused)
    )


if __name__ == "__main__":
    main()
