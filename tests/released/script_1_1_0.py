"""A program written against what twinpop 1.1.0 added. Every later release must run it as it stands.

It is given a folder to work in. It relies on no particular random draws.
"""

import json
import subprocess
import sys
from pathlib import Path

import twinpop

folder = Path(sys.argv[1])

point = twinpop.calibrate("stock", target="spr=0.4")
assert isinstance(point, twinpop.ReferencePointResult)
assert abs(twinpop.ipm(point.scenario).long_run_outputs["spr"] - 0.4) < 1e-3

few = {"unfished_recruits": 200, "f": 0.3}
rules = {"today": {}, "less effort": {"f": 0.1}}
compared = twinpop.regulations(
    "stock", rule=rules, set=few, risk="spawning_kg<20%", years=5, replicates=10, out=folder / "run"
)
assert isinstance(compared, twinpop.RegulationsResult)
assert twinpop.load(folder / "run").to_dict()["headline"] == compared.headline

fished = twinpop.ipm("stock", set=few, start="fished", years=2)
assert abs(fished.total[-1] / fished.total[0] - 1) < 1e-3
assert {"size_from", "count"} <= set(fished.catch_by_size)

ewes = twinpop.simulate("soay", n0=2000, years=4, track=True).life_histories
columns = {"size": "size", "size_next": "size_next", "survived": "survived"}
checked = twinpop.validate("soay", ewes, set={"growth.sd": 0.2}, **columns)
assert isinstance(checked, twinpop.ValidationResult)
assert "growth_sd" in checked.to_dict()["failed"]

words = {"noun": "weeds", "labels.establishment": {"label": "Seedlings", "range": [0, 0.1]}}
assert twinpop.ipm("oenothera", set=words).lambda_ == twinpop.ipm("oenothera").lambda_

for name in "clonal_herb", "crab", "crocodile", "grouper", "grouper_reserve", "stage_matrix":
    assert twinpop.load_scenario(name).name

line = [sys.executable, "-m", "twinpop", "ipm", "grouper", "--set", "take=0.35", "--json"]
done = subprocess.run(line, capture_output=True, check=True)
assert {"lambda", "gamete_ratio", "total"} <= set(json.loads(done.stdout))
