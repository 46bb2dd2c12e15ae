"""A small run of every command that writes a report, of one sex and of two."""

from pathlib import Path

import twinpop

HERB = Path(__file__).parents[2] / "examples" / "herb_census.csv"
COLUMNS = {
    "layout": "long",
    "id": "Tag",
    "year": "Year",
    "size": "log(`Height (cm)`)",
    "survived": "Status != 'dead'",
    "recruit": "Status == 'seedling'",
    "breeds": "Flowering",
    "brood": "Seeds",
}
SMALL = {"n0": 200, "years": 4, "replicates": 20}
PIKE = {"mesh.bins": 124, "mesh.rule": "cell"}


def _validate():
    fitted = twinpop.fit(HERB, year_effects="none", **COLUMNS).scenario
    return twinpop.validate(fitted, HERB, set={"first_year_survival": 0.018}, **COLUMNS)


RUNS = {
    "ipm plants": lambda: twinpop.ipm("oenothera"),
    "simulate plants": lambda: twinpop.simulate("clonal_herb", **SMALL),
    "compare sheep": lambda: twinpop.compare("soay", **SMALL, seed=3),
    "compare pike, which dies out": lambda: twinpop.compare(
        "pike", set=PIKE | {"harvest.rate": 0.9}, n0=30, replicates=20, risk="adults<5"
    ),
    "analyse sheep": lambda: twinpop.analyse("soay"),
    "sweep sheep": lambda: twinpop.sweep(
        "soay", vary={"harvest.rate": [0, 0.1]}, engine="both", **SMALL
    ),
    "optimise pike": lambda: twinpop.optimise(
        "pike",
        set=PIKE,
        over={"harvest.rate.male": (0, 0.5)},
        maximise="catch",
        require="lambda>=1",
        individuals=False,
    ),
    "threshold pike": lambda: twinpop.threshold("pike", set=PIKE, **SMALL),
    "audit sheep": lambda: twinpop.audit("soay", **SMALL),
    "regulations sheep": lambda: twinpop.regulations(
        "soay",
        rule={"none": {}, "a cull": {"harvest.rate": 0.15}},
        start="unharvested",
        **SMALL,
    ),
    "calibrate plants": lambda: twinpop.calibrate(
        "oenothera", parameter="establishment", lambda_=1
    ),
    "fit plants": lambda: twinpop.fit(HERB, year_effects="none", **COLUMNS),
    "validate plants": _validate,
}
