"""The files that the app offers."""

import pandas as pd

from twinpop.classroom.app.outlook import Outlook, Request
from twinpop.results.census.tables import census_table


def scenario_file(request: Request) -> dict[str, str]:
    founders = f" --n0 {request.n0}" if request.n0 else ""
    command = f"compare scenario.toml{founders} --years {request.years} --seed {request.seed}"
    text = f"# For the page's verdict: twinpop {command}\n{request.scenario.to_toml()}"
    return {"name": "scenario.toml", "text": text}


def results_file(outlook: Outlook) -> dict[str, str]:
    model = outlook.request.scenario._model
    tables = {name: census_table(model, census) for name, census in outlook.censuses.items()}
    table = pd.concat(tables, names=["source"]).reset_index(level=0)
    text = table.to_csv(index=False, float_format="%.8g", lineterminator="\n")
    return {"name": "results.csv", "text": text}
