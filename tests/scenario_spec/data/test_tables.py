import re
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from scenario_spec.data import cells, tables
from scenario_spec.data.measured_founders import read_measured
from scenario_spec.data.tables import Sheet, read_column
from scenario_spec.errors import InputError
from scenario_spec.file.loading import load_model

CLEAN = "sex,size,mature\nF,61.125,1\nM,22.5,0\n"
ROWS = [["sex", "size", "mature"], ["F", 61.125, True], ["M", 22.5, False]]


def founders(path):
    found = read_measured(path, load_model("pike", {"maturity": {"probability": 0.5}}))
    return found.sex.tolist(), found.size.tolist(), found.mature.tolist()


def text_file(folder, text):
    (folder / "t.csv").write_bytes(text.encode() if isinstance(text, str) else text)
    return folder / "t.csv"


def workbook(folder, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(folder / "t.xlsx")
    return folder / "t.xlsx"


@pytest.mark.parametrize(
    "text",
    [
        CLEAN,
        CLEAN.replace(",", "\t"),
        CLEAN.replace(",", " "),
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t").replace(".", ","),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace("\n", "\r\r\n"),
        CLEAN.encode("utf-8-sig"),
        CLEAN.encode("utf-16"),
        CLEAN.encode("utf-16-le"),
        f"Brämö\n{CLEAN}".encode("cp1252"),
        f"sep=,\nSize\n,,\n\n{CLEAN}\nSource: the spring survey\n",
        'SEX, Length (cm) ,Mature\n♀\ufe0f,"61,125",TRUE\n,,\n♂,"22,5",no',
        "sex,size,mature,,\nFemale,61.125,Yes,,\nsex,size,mature,,\nmale,22.5,0.0",
        'sex,size,mature,note\nF,61.125,1,"two\nlines"\n# checked twice\nM,22.5,0,5" net',
    ],
)
def test_founders_as_people_save_them(tmp_path, text):
    assert founders(text_file(tmp_path, text)) == ([0, 1], [61.125, 22.5], [True, False])


def test_a_workbook_is_searched_for_its_table(tmp_path):
    path = workbook(tmp_path, notes=[["size", "in cm"]], fish=[["Spring survey"], [], *ROWS])
    assert founders(path) == founders(text_file(tmp_path, CLEAN))


@pytest.mark.parametrize("name", ["fish.xls", "fish.ods", "fish.xls#Fish", "fish.ods#Fish"])
def test_other_workbooks_read_alike(tmp_path, name):
    """Each has a sheet of notes, and one with a title above ROWS."""
    assert founders(Path(__file__).parent / name) == founders(text_file(tmp_path, CLEAN))


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([["t"], [1], ["#DIV/0!"]], "line 3: `t` is `#DIV/0!`, but must be a number"),
        ([["t", "u"], ["=1+1", 1]], "line 2: `t` is empty"),
        ([["Spring", "survey"], ["t"], [1], [], [2]], "line 4: `t` is empty"),
        ([[], [None, "t", "t"], [None, 1, 2]], "columns 2 (`t`) and 3 (`t`)"),
    ],
)
def test_a_workbooks_faults_are_placed(tmp_path, rows, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read_column(workbook(tmp_path, years=rows), "t")


def test_a_sheet_too_wide_and_long_to_hold_is_refused(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD1048576"] = "t", 1
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(InputError, match="limit"):
        read_column(tmp_path / "t.xlsx", "t")


def test_a_cell_that_cannot_be_converted_is_refused(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["A2"] = "t", 1e15
    book.active["A2"].number_format = "[h]:mm"
    book.save(tmp_path / "t.xlsx")
    with pytest.raises(InputError, match="cannot be read as"):
        read_column(tmp_path / "t.xlsx", "t")


def test_two_plausible_sheets_need_a_choice(tmp_path):
    path = workbook(tmp_path, spring=ROWS, autumn=ROWS[:2])
    with pytest.raises(InputError, match=r"more than one sheet .*: spring, autumn"):
        founders(path)
    assert founders(tmp_path / "t.xlsx#Autumn")[1] == [61.125]
    with pytest.raises(InputError, match="no sheet `sprng`; did you mean `spring`"):
        founders(tmp_path / "t.xlsx#sprng")


def test_a_workbooks_numbers_are_never_in_doubt(tmp_path):
    path = workbook(tmp_path, years=[["t", "u"], [1.234, "0,5"], [950, "1,5"]])
    assert read_column(path, "t") == [1.234, 950]


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("t,u\n1.234,1", [1.234]),
        ("t;u\n1,234;1", [1.234]),
        ("t;u\n1.234;0.5", [1.234]),
        ("t\tu\n1,234\t0,5", [1.234]),
        ("t\n1,234\n2,5", [1.234, 2.5]),
        ("t;u\n1.234;1\n1.200,5;1", [1234, 1200.5]),
        ('t,u\n"1,234",1\n"1,200,000",1\n0.5,1', [1234, 1_200_000, 0.5]),
        ("t;u\n1\u00a0234,5;1\n−2,5e-1;1", [1234.5, -0.25]),
        ("t\n-99\n-80\n40", [-99, -80, 40]),
    ],
)
def test_marks_are_read_from_the_evidence(tmp_path, text, values):
    assert read_column(text_file(tmp_path, text), "t") == values


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t;u\n950;1\n1.200;1", "line 3: `t` is `1.200`; does that mark decimals or thousands"),
        ("t;u\n1,200;0.5", "decimals or thousands"),
        ("t\n1,200", "decimals or thousands"),
        ("t;u\n1.200,5;1\n2.5;1", "decimals or thousands"),
        ("t\n1_0", "`1_0`, but must be a number"),
        ("t\n1.2.3", "`1.2.3`, but must be a number"),
        ("t\n12\n-999\n14", "line 3: `t` is `-999`, far below the rest"),
        ("t,t\n1,2", "more than one column `t`: columns 1 (`t`) and 2 (`t`)"),
        ('t,u\n1,"a\n2,b\n3,c', 'line 2: has a " that is not closed'),
        ('t,u,v\n1,"a,x\n2,b,x\n3,"c,x\n4,d,x', 'line 2: has a " that is not closed'),
        ("u,t\na,1\nSubtotal,1\nb,2", "line 3: looks like a `Subtotal` row"),
        ("A title\nu,v\n1,2", "no column `t`; the columns are u, v"),
        ("", "is empty"),
        (b"\xd0\xcf\x11\xe0 cut short", "cannot be read as an .xlsx, .xls or .ods workbook"),
        (b"PK\x03\x04 cut short", "cannot be read as an .xlsx, .xls or .ods workbook"),
    ],
)
def test_what_is_in_doubt_is_refused(tmp_path, text, message):
    with pytest.raises(InputError, match=re.escape(message)):
        read_column(text_file(tmp_path, text), "t")


@pytest.mark.parametrize("codes", ["12", "01"])
def test_sex_as_a_number_is_refused(tmp_path, codes):
    sheet = Sheet(text_file(tmp_path, "\n".join(["sex", *codes])), "sex")
    with pytest.raises(InputError, match="Sex coded as a number is ambiguous"):
        sheet.words("sex", cells.SEXES)


def test_gaps_are_told_from_nonsense(tmp_path):
    texts = ["1", "", "NA", "n/a", "#N/A", "-", ".", "NULL", "NaN", "12 cm"]
    sheet = Sheet(text_file(tmp_path, "t,u\n" + "".join(f"{text},x\n" for text in texts)), "t")
    np.testing.assert_array_equal(sheet.numbers_with_gaps("t"), [1, *[np.nan] * 8, np.inf])


def test_a_long_file_keeps_its_order_and_its_lines(tmp_path):
    text = "t,u\n" + "".join(f"{row},{'x' * 200}\n\n" for row in range(30_000))
    sheet = Sheet(text_file(tmp_path, text), "t")
    assert len(text) > 5_000_000
    assert sheet.numbers("t") == list(range(30_000))
    assert sheet.lines[-1] == 60_000


def test_files_past_the_limits_are_refused(tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(tables.MAX_TABLE_BYTES + 1)
    with pytest.raises(InputError, match="larger than the limit of 500,000,000 bytes"):
        read_column(tmp_path / "huge.csv", "t")
    path = workbook(tmp_path, fish=ROWS)
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as book:
        book.writestr("xl/sharedStrings2.xml", bytes(20_000_000))
    with pytest.raises(InputError, match="100 times the file's size"):
        read_column(path, "size")
    monkeypatch.setattr(tables, "MAX_CELLS", 5)
    with pytest.raises(InputError, match="5 cells"):
        read_column(text_file(tmp_path, CLEAN), "size")
