"""`padrino`: its files, its check, and going on after Ctrl-C."""

import pytest

import twinpop
from tests.twinpop.padrino_models.invented import download, model
from twinpop.padrino_models import checking


@pytest.fixture
def folder(tmp_path):
    return download(
        tmp_path / "padrino",
        good=model(TestTargets=[("lambda", 0.9)]),
        undying=model(rates={"s": "1.2"}),
        narrow=model(rates={"g": "Norm(z_1, 0.07)"}),
    )


@pytest.fixture
def little_work(monkeypatch):
    monkeypatch.setattr(checking, "WORK", 3e6)


def test_a_model_that_cannot_convert_is_listed_and_stops_no_other(folder, tmp_path):
    result = twinpop.padrino(folder, out=tmp_path / "out")
    assert {path.name for path in (tmp_path / "out").iterdir()} == {"good.toml", "narrow.toml"}
    assert result.headline.startswith("2 of 3 models") and "survival reaches 1.2" in str(result)


def test_rows_under_a_mistyped_id_are_not_lost_in_silence(tmp_path):
    stray = {"IpmKernels": [("C", "C = f*d*d_z", "z", "z")]}
    result = twinpop.padrino(download(tmp_path, good=model(), Good=stray))
    assert "IpmKernels has rows for it" in result.models.set_index("ipm_id")["problem"]["Good"]


def test_a_file_that_was_edited_is_kept(folder, tmp_path):
    out = tmp_path / "out"
    for id in ("good", "narrow", "good"):
        twinpop.padrino(folder, id=id, out=out)
    (out / "good.toml").write_text("mine")
    with pytest.raises(twinpop.InputError, match=r"another good\.toml"):
        twinpop.padrino(folder, out=out)
    assert (out / "good.toml").read_text() == "mine" and (out / "narrow.toml").exists()
    twinpop.padrino(folder, out=out, overwrite=True)
    assert twinpop.load_scenario(out / "good.toml").name.startswith("Herba ficta")


@pytest.mark.parametrize(
    ("options", "message"),
    [({"id": "god"}, "god: is not in .*good"), ({"all_sets": True}, "needs --check")],
)
def test_refusals(folder, options, message):
    with pytest.raises(twinpop.InputError, match=message):
        twinpop.padrino(folder, **options)


@pytest.mark.slow
def test_the_check_finds_a_coarse_mesh_and_can_be_resumed(
    folder, tmp_path, little_work, monkeypatch
):
    out, calls, compare = tmp_path / "out", [], checking.compare_engines

    def stopping(*args, **options):
        calls.append(args[0].origin)
        if len(calls) == 2:
            raise KeyboardInterrupt
        return compare(*args, **options)

    monkeypatch.setattr(checking, "compare_engines", stopping)
    with pytest.raises(twinpop.Interrupted) as stop:
        twinpop.padrino(folder, check=True, out=out, workers=1)
    assert list(stop.value.result.models["ipm_id"]) == ["good", "undying"]
    twinpop.padrino(folder, check=True, out=out, workers=1, resume=True)
    assert calls == ["good.toml", "narrow.toml", "narrow.toml"]
    good, undying, narrow = twinpop.load(out).models.to_dict("records")
    assert (good["step_check"], good["published_lambda"]) == ("pass", 0.9)
    assert good["lambda"] == pytest.approx(twinpop.ipm(out / "good.toml").lambda_)
    assert good["verdict"] != "differ" and good["evicted"] > 0
    assert undying["lambda"] > 1 and "cannot be a chance" in undying["problem"]
    assert (narrow["verdict"], narrow["step_check"], narrow["cause"]) == ("differ", "pass", "mesh")
    assert "digitising" in (out / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("growth", [0, 1e-3, 0.5, 1, 1.3, 10])
def test_the_effort_suits_any_lambda(growth):
    options = checking.effort(growth, 0)
    totals = [options.n0 * growth**year for year in range(options.years + 1)]
    assert sum(totals) * checking.REPLICATES == pytest.approx(checking.WORK, rel=0.05)
    assert options.years >= 2 and options.n0 > 1000 and options.replicates is None
