"""A program written against twinpop 0.1.0. Every later release must run it as it stands.

It is given a folder to work in. It relies on no particular random draws.
"""

import json
import subprocess
import sys
from pathlib import Path

import matplotlib
import numpy as np

import twinpop

matplotlib.use("Agg")
folder = Path(sys.argv[1])
fished = {"harvest.rate.female": 0.12, "harvest.rate.male": 0.28}

assert {"pike", "soay", "hake"} <= set(twinpop.scenarios()["name"])
(folder / "mine.toml").write_text(twinpop.scenarios("pike"), encoding="utf-8")
scenario = twinpop.load_scenario(folder / "mine.toml", set=["mesh.bins=200"])
assert isinstance(scenario, twinpop.Scenario)

projected = twinpop.ipm(scenario, n0=1000, years=5, draws=2, seed=1, progress=False)
assert isinstance(projected, twinpop.IpmResult)
assert abs(projected.lambda_ - 1.039) < 0.002
assert np.allclose(projected.total, 1000 * projected.lambda_ ** np.arange(6))
assert {"census", "sizes", "stable_structure", "uncertainty_draws"} <= set(projected.tables)
assert len(projected.uncertainty.draws) == 2

simulated = twinpop.simulate("soay", n0=200, years=3, replicates=2, workers=1, track=True)
assert simulated.total_mean[0] == 200 == len(simulated.snapshot(0))
assert {"replicate", "year", "sex", "count", "catch"} <= set(simulated.census)
assert {"id", "mother", "father", "birth_year", "fate"} <= set(simulated.pedigree)
assert len(simulated.extinct) == len(simulated.total_sd) == 4

compared = twinpop.compare(scenario, set=fished, n0=1000, replicates=1000)
assert (compared.verdict, compared.main_cause) == ("differ", "nonlinear_averaging")
assert compared.individuals.total_mean[-1] < 0.5 * compared.ipm.total[-1]
assert {"verdict", "step_check", "quantities", "causes"} <= set(compared.to_dict())
assert twinpop.plot(compared, "population").axes

swept = twinpop.sweep(scenario, vary={"harvest.rate": [0, 0.1, 0.2]}, output="lambda")
assert swept.table["lambda"].is_monotonic_decreasing
assert swept.save(folder / "sweep", overwrite=False).name == "report.html"
record = json.loads((folder / "sweep" / "run.json").read_text(encoding="utf-8"))
again = twinpop.sweep(folder / "sweep" / "scenario.toml", **record["options"])
assert again.to_dict() == record["result"]

best = twinpop.optimise("hake", maximise="yield_per_recruit", over="f=0.1:1.5", individuals=False)
assert best.region["f"][0] < best.best["f"] < best.region["f"][1]

found = twinpop.threshold(scenario, total_rate=0.4, n0=500, years=4, replicates=20)
assert abs(found.ipm["male_rate"] - 0.28) < 0.01
assert {"n0", "peak", "half_of_years", "safe_rate"} <= set(found.to_dict()["individuals"][0])

for mistake in (lambda: twinpop.audit("pike", years=1), lambda: twinpop.reproduce("pke")):
    try:
        mistake()
    except twinpop.InputError:
        continue
    sys.exit("A mistake was let through.")

line = [sys.executable, "-m", "twinpop", "ipm", "pike", "--set", "harvest.rate=0.1", "--json"]
printed = json.loads(subprocess.run(line, capture_output=True, check=True).stdout)
assert {"lambda", "lambda_final", "total", "gamete_ratio", "mesh_error", "outputs"} <= set(printed)
