"""The files that the app offers."""

import pandas as pd

from twinpop.classroom.app.outlook import Judgement, Outlook, Request
from twinpop.results.census.tables import census_table


def scenario_file(request: Request, caution: str = "") -> dict[str, str]:
    founders = f" --n0 {request.n0}" if request.n0 else ""
    command = f"compare scenario.toml{founders} --years {request.years} --seed {request.seed}"
    comments = filter(None, [caution, f"For the page's verdict: twinpop {command}"])
    text = "".join(f"# {line}\n" for line in comments) + request.scenario.to_toml()
    return {"name": "scenario.toml", "text": text}


def results_file(outlook: Outlook, judgement: Judgement | None) -> dict[str, str]:
    model, mean = outlook.request.scenario._model, outlook.censuses["replicates"].mean(axis=0)
    censuses = outlook.censuses | {"mean": mean[None]} | (judgement.censuses if judgement else {})
    tables = {name: census_table(model, census) for name, census in censuses.items()}
    table = pd.concat(tables, names=["source"]).reset_index(level=0)
    text = table.to_csv(index=False, float_format="%.8g", lineterminator="\n")
    return {"name": "results.csv", "text": text}
