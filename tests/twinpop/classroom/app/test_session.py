import io
import threading

import pandas as pd
import pytest

import twinpop
from comparisons.runs.options import silent
from twinpop.classroom.app.outlook import Judgement, Request, judge
from twinpop.classroom.app.session import Classroom, Session


class InProcess:
    def run(self, job, argument, wanted):
        return job(argument, silent)


class HeldJudge:
    """Gives each verdict only when told to, and names in it the seed that it judged."""

    def __init__(self):
        self.started, self.may_finish = threading.Semaphore(0), threading.Semaphore(0)

    def run(self, job, request, wanted):
        self.started.release()
        self.may_finish.acquire()
        return Judgement({"verdict": "agree", "seed": request.seed})


@pytest.fixture
def slow():
    return HeldJudge()


@pytest.fixture
def session(slow):
    session = Session(Classroom(twinpop.load_scenario("pike"), 500, 10, 0, InProcess(), slow))
    assert session.wait(timeout=600)
    yield session
    session.close()
    slow.may_finish.release()


def shown(session):
    view = session.view()
    return view["state"] | view["picture"]


def after(session, action, value=None):
    session.act(action, value)
    assert session.wait(timeout=120)
    return shown(session)


def test_sliders_reseed_and_reset(session):
    first = shown(session)
    fished = after(session, "set", {"harvest.rate.male": 0.4})
    assert fished["run"]["long_run_ratio"] < 1 < first["run"]["long_run_ratio"]
    assert fished["run"]["males_limit"] > first["run"]["males_limit"]
    other = after(session, "reseed")["run"]["total"]
    assert other["ipm"] == fished["run"]["total"]["ipm"]
    assert other["mean"] != fished["run"]["total"]["mean"]
    assert after(session, "year", 99)["year"] == 10
    assert after(session, "reset") == first


def test_an_assumption_moves_the_individuals_and_not_the_ipm(session):
    plain = shown(session)["run"]
    varied = after(session, "set", {"individuals.recruitment_sd": 1})["run"]
    assert varied["total"]["ipm"] == plain["total"]["ipm"]
    assert varied["total"]["mean"] != plain["total"]["mean"]


def test_a_verdict_is_never_shown_against_other_settings(session, slow):
    assert slow.started.acquire(timeout=60)
    after(session, "reseed")
    slow.may_finish.release()
    assert slow.started.acquire(timeout=60)  # so the first has been given
    assert session.view()["state"]["verdict"] is None
    slow.may_finish.release()
    assert session.wait(verdict=True, timeout=60)
    assert session.view()["state"]["verdict"]["seed"] == 1
    session.act("reseed")
    assert session.view()["state"]["verdict"] is None


def test_impossible_settings_are_a_message(session):
    state = after(session, "set", {"harvest.max_size": 30})
    assert state["problem"] == "Largest size taken (cm): is below Smallest size taken (cm)"
    assert after(session, "set", {"harvest.max_size": 90})["problem"] == ""


def test_a_typo_leaves_the_scenario_running(session):
    before = after(session, "set", {"n0": 300, "harvest.rate.male": 0.1})
    state = after(session, "edit", session.view()["setup"]["text"].replace("min_size", "minsize"))
    assert "did you mean `min_size`" in state["typo"]
    assert state["run"] == before["run"]
    state = after(session, "edit", 'extends = "soay"')
    assert (state["typo"], state["run"]["sexes"], state["changed"]) == ("", 1, ["n0"])


def test_an_edit_keeps_the_seed_and_the_sliders_that_it_does_not_change(session):
    session.act("reseed")
    after(session, "set", {"harvest.rate.male": 0.1, "parameters.ejaculate_ml": 0.07})
    text = session.view()["setup"]["text"].replace("ejaculate_ml = 0.05", "ejaculate_ml = 0.06")
    state = after(session, "edit", text)
    assert (state["seed"], state["changed"]) == ("1", ["harvest.rate.male"])
    assert state["values"]["parameters.ejaculate_ml"] == 0.06


def test_an_edit_that_loads_but_cannot_run_is_not_taken(session):
    before, text = shown(session), session.view()["setup"]["text"]
    state = after(session, "edit", text.replace("sqrt(14.27", "sqrt(-14.27"))
    assert "growth.sd" in state["typo"] and state["problem"] == ""
    assert session.view()["setup"]["text"] == text and state["run"] == before["run"]


@pytest.mark.parametrize("seed", ["-1", "9" * 19, 3, None])
def test_a_reload_with_a_damaged_record_is_harmless(session, seed):
    saved = {"text": session.view()["setup"]["text"], "values": {}, "seed": seed, "year": 99}
    state = after(session, "resume", saved)
    assert state["problem"] == "" and state["year"] <= 10


def test_downloads_hold_the_latest_settings(session, tmp_path):
    session.act("set", {"harvest.rate.male": 0.25})
    run = after(session, "download", "results")["run"]
    table = pd.read_csv(io.StringIO(session.view()["download"]["text"]))
    last = table.query("year == 10").groupby("source")["count"].sum()
    assert last["ipm"] == pytest.approx(run["total"]["ipm"][-1], rel=1e-4)
    assert last["replicates"] / run["replicates"] == pytest.approx(run["total"]["mean"][-1], 1e-4)
    assert table.query("sex == 'male'")["catch"].sum() > 0
    after(session, "download", "scenario")
    (tmp_path / "scenario.toml").write_text(session.view()["download"]["text"])
    expected = twinpop.load_scenario("pike", set={"harvest.rate.male": 0.25})
    assert twinpop.load_scenario(tmp_path / "scenario.toml") == expected


@pytest.mark.slow
def test_the_verdict_is_that_of_compare():
    scenario = twinpop.load_scenario("pike", set={"harvest.rate.male": 0.2})
    real = twinpop.compare(scenario, n0=200, years=5, seed=3)
    judged = judge(Request(scenario, 200, 5, 3))
    assert (judged.tile["verdict"], judged.tile["headline"]) == (real.verdict, real.headline)
    assert judged.summary["total"]["ipm"] == pytest.approx(real.ipm.total, rel=1e-4)
    assert judged.summary["total"]["mean"] == pytest.approx(real.individuals.total_mean, rel=1e-4)
