"""The rows of a census that `fit` or `validate` left out."""

from twinpop.lazy import pd
from twinpop.reports.content import Section, Table
from twinpop.wording import counted


def dropped_section(dropped: "pd.DataFrame") -> Section:
    from twinpop.censuses.cautions import some_rows

    groups = dropped.groupby(["reason", "rates"], sort=False)["row"]
    rows = [
        [len(g), why, rates.replace("_", " "), some_rows(g.to_numpy())]
        for (why, rates), g in groups
    ]
    line = (
        f"Dropped {counted(dropped['row'].nunique(), 'row')} from one rate or more, though each "
        "may serve others. The table `dropped` lists them all."
    )
    table = Table("", ["Rows", "Each of which", "Left out of", "Their numbers"], rows)
    return Section("Rows that were left out", [line] * bool(rows), tables=[table], folded=True)
