import html
import json
import re
import socket
import subprocess
import sys

import pytest

import twinpop

NAME = "<b>Deer</b> </script> & co"


def grid_in(explorer):
    return json.loads(re.search(r'id="grid">(.*?)</script>', explorer.read_text("utf-8"))[1])


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("practical")
    (folder / "notes.txt").write_text("mine")
    return twinpop.practical("harem_matrix", out=folder, set={"name": NAME})


def test_the_explorer_holds_real_runs(files):
    grid = grid_in(files["explorer"])
    assert [dial["key"] for dial in grid["dials"]] == ["n0", "female_rate", "male_rate"]
    run = grid["results"][2 * 18 + 1 * 6 + 2]
    settings = {
        "harvest": {"rate": {"female": 0.1, "male": 0.2}},
        "individuals.scale": 5000 / 6250,  # which makes the equilibrium 5,000
    }
    ipm = twinpop.ipm("harem_matrix", set=settings).to_dict()["total"]
    assert run["total"]["ipm"] == pytest.approx([0.8 * total for total in ipm], rel=1e-4)
    error = run["sd"] / run["replicates"] ** 0.5
    assert 0 < abs(run["total"]["mean"][-1] - run["total"]["ipm"][-1]) < 4 * error
    assert abs(run["total"]["mean"][-1] - grid["results"][2 * 18]["total"]["ipm"][-1]) > 4 * error


def test_the_key_has_the_explorers_readings_and_the_worksheet_has_none(files):
    sheet, key = (files[name].read_text("utf-8") for name in ("worksheet", "answer_key"))
    reading = grid_in(files["explorer"])["results"][0]["readings"]["Mean ÷ IPM"]
    assert reading in key and reading not in sheet
    assert sum(map(int, re.findall(r"<small>(\d+) minutes", sheet))) == 120
    assert "milt" not in sheet.lower()


def test_a_name_stays_text_and_other_files_stay(files):
    for path in files.values():
        text = path.read_text("utf-8")
        assert NAME not in text and NAME in html.unescape(text)
    assert (files["explorer"].parent / "notes.txt").read_text() == "mine"


def test_nothing_is_overwritten_unless_told(tmp_path):
    (tmp_path / "worksheet.html").write_text("mine")
    with pytest.raises(twinpop.InputError, match=r"already holds worksheet\.html.*--overwrite"):
        twinpop.practical(out=tmp_path)
    with pytest.raises(twinpop.InputError, match="not a folder"):
        twinpop.practical(out=tmp_path / "worksheet.html", overwrite=True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


@pytest.mark.slow
def test_the_command_overwrites_when_told_and_needs_no_solara(tmp_path):
    (tmp_path / "worksheet.html").write_text("mine")
    program = "import sys; sys.modules['solara'] = None; from twinpop.cli import main; main()"
    arguments = ["practical", "soay", "--out", str(tmp_path), "--overwrite", "--json"]
    done = subprocess.run([sys.executable, "-c", program, *arguments], capture_output=True)
    assert done.returncode == 0, done.stderr
    assert set(json.loads(done.stdout)) == {"worksheet", "explorer", "answer_key"}
    assert "Soay ewes" in (tmp_path / "worksheet.html").read_text("utf-8")


def test_the_app_refuses_a_port_in_use():
    pytest.importorskip("solara")
    refusal = pytest.raises(twinpop.InputError, match="try another --host or --port")
    with socket.create_server(("127.0.0.1", 0)) as taken, refusal:
        twinpop.app(port=taken.getsockname()[1], browser=False)
