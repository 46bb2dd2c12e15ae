"""A program written against what twinpop 1.0.0 added. Every later release must run it as it stands.

It is given a folder to work in. It relies on no particular random draws.
"""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np

import twinpop

folder = Path(sys.argv[1])

analysed = twinpop.analyse("soay", against_set={"growth.sd": 0.09}, expect_lambda=1.020261)
assert isinstance(analysed, twinpop.AnalysisResult)
assert analysed.matches
assert abs(analysed.lambda_**analysed.generation_time - analysed.r0) < 1e-9
assert np.allclose(analysed.kernels["P"] + analysed.kernels["F"], analysed.kernels["K"])
assert {"size", "share", "reproductive_value"} <= set(analysed.states)
keys = {"lambda", "r0", "generation_time", "demographic_variance", "elasticities", "diagnostics"}
assert keys | {"ltre", "life_table", "extinction"} <= set(analysed.to_dict())

bank = {"stages.bank": {"survival": 0.6, "young": 0.5, "emerge": 0.3}}
calibrated = twinpop.calibrate("oenothera", parameter="establishment", lambda_=1, set=bank)
assert abs(twinpop.ipm(calibrated.scenario).lambda_ - 1) < 1e-6
assert calibrated.value > 0

ewes = twinpop.simulate("soay", n0=2000, years=5, track=True).life_histories
fitted = twinpop.fit(ewes, size="size", size_next="size_next", survived="survived")
assert abs(fitted.to_dict()["growth"]["coefficients"]["size"] - 0.557) < 0.05
assert len(fitted.unset)

simulated = twinpop.simulate("starter", n0=300, years=4, replicates=1, seed=5, out=folder / "run")
saved = twinpop.load(folder / "run")
assert saved.total_mean == list(simulated.total_mean) == list(saved.rerun().total_mean)

model = twinpop.MesaModel("starter", n0=300, rng=5)
for _ in range(4):
    model.step()
assert list(model.datacollector.get_model_vars_dataframe()["total"]) == saved.total_mean
assert len(model.agents) == saved.total_mean[-1]

line = [sys.executable, "-m", "twinpop", "ipm", "soay", "--expect-lambda", "1.1", "--json"]
done = subprocess.run(line, capture_output=True, check=False)
assert (done.returncode, json.loads(done.stdout)["matches"]) == (1, False)
