"""How soon the app answers a slider, in real Chromium. Run `python benchmarks/app_latency.py`.

Arguments choose among the scenarios.

Each time runs from the slider's event to the frame that shows the new charts. Processor time is
beside it, as other work on the machine lengthens the one far more than the other.
"""

import statistics
import sys
from contextlib import closing
from pathlib import Path

import psutil
from playwright.sync_api import sync_playwright

sys.path.insert(0, str(Path(__file__).parents[1]))
from tests.twinpop.browsers import browsing

MOVES = 11
#: A scenario, its options, a slider, and the stops between moves.
CASES = [
    ("pike", [], "Male harvest rate", 7),
    ("pike", [], "Ejaculate (ml)", 1),
    ("pike", ["--n0", "10000"], "Male harvest rate", 7),
    ("starter", [], "Female harvest rate", 2),
    ("soay", [], "Harvest rate", 1),
    ("harem_matrix", [], "Male quota (share of the unharvested total)", 1),
    ("pike_lake", [], "Male harvest rate", 3),
    ("bighorn", [], "Share of trophy rams shot (per year)", 5),
    ("harvest_slots", [], "Rate of capture (per year)", 2),
    ("hake", [], "Fishing mortality (per year)", 2),
]
MOVE = """(slider, stops) => new Promise((done) => {
    const [main, began] = [document.querySelector(".twinpop main"), performance.now()];
    slider.value = +slider.value + stops;
    slider.dispatchEvent(new Event("input"));
    const watcher = new MutationObserver(() => {
        if (main.ariaBusy === "true") return;
        watcher.disconnect();
        requestAnimationFrame(() => setTimeout(() => done(performance.now() - began)));
    });
    watcher.observe(main, { attributes: true });
})"""


def processor_seconds(processes: list[psutil.Process]) -> float:
    return sum(sum(process.cpu_times()[:2]) for process in processes)


def main() -> None:
    print("| Scenario | Slider | Median (ms) | Slowest (ms) | Python's CPU (ms) |")
    print("|---|---|---|---|---|")
    with (
        sync_playwright() as playwright,
        closing(browsing.launch(playwright, "chromium")) as browser,
    ):
        for scenario, options, name, stops in CASES:
            if sys.argv[1:] and scenario not in sys.argv[1:]:
                continue
            with (
                browsing.served(scenario, *options) as (address, server),
                browsing.watched_page(browser) as page,
            ):
                # Taken before the process for verdicts starts, which no slider waits for.
                parent = psutil.Process(server.pid)
                processes = [parent, *parent.children(recursive=True)]
                page.goto(address)
                page.wait_for_selector(".population svg")
                slider = page.get_by_role("slider", name=name, exact=True)
                before = processor_seconds(processes)
                times = [slider.evaluate(MOVE, stops) for _ in range(MOVES)]
                spent = 1000 * (processor_seconds(processes) - before) / MOVES
            figures = (f"{ms:.0f}" for ms in (statistics.median(times), max(times), spent))
            print(f"| {' | '.join([' '.join([scenario, *options]), name, *figures])} |", flush=True)


if __name__ == "__main__":
    main()
