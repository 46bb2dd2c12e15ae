import re

import numpy as np
import openpyxl
import pytest

from scenario_spec.data.matrices import read_matrix
from scenario_spec.errors import InputError

WANTED = [[0, 0.5, 2], [0.25, 0.125, 0], [1e-4, 0.5, 0.75]]
BARE = "0,0.5,2\n0.25,0.125,0\n1e-04,0.5,0.75\n"
COUNTED, NAMES, SIZES = ["1", "2", "3"], ["seed", "small one", "adult"], [-1.5, 0.5, 2.5]
COLUMNS = ["V1", "V2", "V3"]


def table(headings=None, names=None, corner='""', mark=","):
    """The text that R writes, with its labels in quotation marks."""
    rows = [row.split(",") for row in BARE.split()]
    if names:
        rows = [[f'"{name}"', *row] for name, row in zip(names, rows, strict=True)]
    if headings:
        rows.insert(0, [corner] * bool(names and corner) + [f'"{name}"' for name in headings])
    return "".join(mark.join(row) + "\n" for row in rows)


def read(folder, text):
    (folder / "P.csv").write_bytes(text.encode() if isinstance(text, str) else text)
    return read_matrix(folder / "P.csv")


FORMS = {
    "bare": (BARE, None),
    "write.csv": (table(COLUMNS, COUNTED), None),
    "write.csv without row names": (table(COLUMNS), None),
    "write.csv2": (table(COLUMNS, COUNTED, mark=";").replace(".", ","), None),
    "write.table": (table(COLUMNS, COUNTED, None, " "), None),
    "write.table with tabs": (table(COLUMNS, COUNTED, None, "\t"), None),
    "write.table with decimal commas": (table(COLUMNS, COUNTED, None, " ").replace(".", ","), None),
    "write.table without headings": (table(None, COUNTED, mark=" "), None),
    "named": (table(NAMES, NAMES), NAMES),
    "named, with spaces": (table(NAMES, NAMES, None, " "), NAMES),
    "named columns": (table(NAMES), NAMES),
    "named rows": (table(None, NAMES), NAMES),
    "a word in the corner": (table(NAMES, NAMES, "to\\from"), NAMES),
    "sizes": (table(SIZES, SIZES), SIZES),
    "sizes, with no corner": (table(SIZES, SIZES, None, " "), SIZES),
    "sizes, and a word in the corner": (table(SIZES, SIZES, "size"), SIZES),
    "sizes of rows": (table(COLUMNS, SIZES), SIZES),
    "sizes of columns": (table(SIZES, COUNTED), SIZES),
    "sizes as headings alone": (table(SIZES), SIZES),
    "pandas": (table("012", "012").replace('"', ""), None),
    "numpy": ("# 3 states\n" + BARE.replace(",", " "), None),
    "printed by R": (table(["[,1]", "[,2]", "[,3]"], ["[1,]", "[2,]", "[3,]"], None, "   "), None),
    "a spreadsheet": (
        f"Survival in 2019,,,\n,,,\n{table(NAMES, NAMES)},,,\nSource: us,,,\n",
        NAMES,
    ),
    "a margin": ("".join(f",{row},\n" for row in BARE.split()), None),
    "windows": (table(NAMES, NAMES).replace("\n", "\r\n").encode("utf-16"), NAMES),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_matrix_as_people_save_it(tmp_path, form):
    text, states = FORMS[form]
    found = read(tmp_path, text)
    assert (found.values.tolist(), found.states) == (WANTED, states)


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ('"","V1"\n"1",0.5\n', [[0.5]]),
        ("0.5", [[0.5]]),
        ("0,1\n0.5,2\n", [[0, 1], [0.5, 2]]),
        ("0;1,234\n0,5;0", [[0, 1.234], [0.5, 0]]),
        ("0,1.234\n1,0", [[0, 1.234], [1, 0]]),
    ],
)
def test_entries_are_not_taken_for_labels_or_thousands(tmp_path, text, wanted):
    assert read(tmp_path, text).values.tolist() == wanted


def test_a_workbook_and_its_sheets(tmp_path):
    book = openpyxl.Workbook()
    for name, factor in (("P", 1), ("F", 2)):
        sheet = book.create_sheet(name)
        for row in (["Rates"], [], [None, None, *NAMES]):
            sheet.append(row)
        for state, row in zip(NAMES, WANTED, strict=True):
            sheet.append([None, state, *(factor * x for x in row)])
    book.save(tmp_path / "rates.xlsx")
    found = read_matrix(tmp_path / "rates.xlsx#F")
    assert (found.values.tolist(), found.states) == ((2 * np.array(WANTED)).tolist(), NAMES)
    with pytest.raises(InputError, match=r"has several sheets; choose one, as `.*rates.xlsx#P`"):
        read_matrix(tmp_path / "rates.xlsx")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "holds no table of numbers"),
        ("a,b\nc,d\n", "holds no table of numbers"),
        (BARE + "0,0,0\n0,0,0\n", "has 5 rows of 3 numbers, but must be square"),
        (table(COLUMNS, COUNTED) + '"4",0,0,0\n', "has 4 rows of 3 numbers, but must be square"),
        (table(NAMES, NAMES).rpartition('"adult",1')[0], "has 2 rows of 3 numbers"),
        ("0,0.5\n0.25,0.125\n0,0.5\n", "has 3 rows of 2 numbers, but must be square"),
        ("0,0.5,2\n0.25,0.125,0\n", "has 2 rows of 3 numbers, but must be square"),
        ("#DIV/0!" + BARE[1:], "line 1, column 1: `#DIV/0!` is not a number"),
        (table(NAMES, NAMES) + "Total,,1,2\n", "has a `Total` row or column"),
        (BARE.replace("0.125", "NA"), "line 2, column 2: `NA` is not a number"),
        (BARE.replace("0.125", "Inf"), "line 2, column 2: `Inf` is not a number"),
        (BARE.replace("0.25", "25%"), "line 2, column 1: `25%` is not a number"),
        (table(NAMES, NAMES).replace("0.125", ""), "line 3, column 3: has an empty cell; write 0"),
        ("0.1,0.2\n0.3,0.4,0.5\n0.6,0.7,0.8\n", "line 1, column 3: has an empty cell"),
        (table(NAMES, NAMES[::-1]), "its rows and its columns have the states in different orders"),
        (table(["a", "b", "Total"], ["a", "b", "Total"]), "has a `Total` row or column"),
        ('0,"1,200"\n0.5,0\n', "line 1: does `1,200` mark decimals or thousands?"),
        ("0;1.200\n0,5;0\n", "line 1: does `1.200` mark decimals or thousands?"),
        (BARE.replace("0.25", '"0.25'), 'line 2: has a " that is not closed'),
        ("0," * 5000, "is larger than the limit of 2,000 states"),
        ("0,0\n" * 5000, "is larger than the limit of 2,000 states"),
    ],
    ids=lambda text: text[:20],
)
def test_refusals(tmp_path, text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read(tmp_path, text)


def test_one_state_too_many(tmp_path):
    assert len(read(tmp_path, BARE).values) == 3
    with pytest.raises(InputError, match="limit of 2 states"):
        read_matrix(tmp_path / "P.csv", 2)
