import re

import pytest

import twinpop
from scenario_spec.data.tables import read_column
from scenario_spec.file.loading import built_ins, load, load_draft, load_model


def value(rate):
    return [tree.value for tree in rate.by_sex]


@pytest.mark.parametrize("name", built_ins())
def test_a_built_in_survives_being_written_out(name, tmp_path):
    (tmp_path / "copy.toml").write_text(load(name).to_toml(), encoding="utf-8")
    assert load(tmp_path / "copy.toml") == load(name)


def test_extends_merges_tables_and_replaces_those_whose_rule_changes(tmp_path):
    (tmp_path / "sub").mkdir()
    (tmp_path / "base.toml").write_text('extends = "pike"\nharvest.rate = 0.1')
    (tmp_path / "sub" / "child.toml").write_text(
        'extends = "../base.toml"\nharvest.rate.male = 0.3\n'
        'mating = { rule = "harmonic", brood = 2 }'
    )
    model = load_model(tmp_path / "sub" / "child.toml")
    assert value(model.harvest.amount) == [0.1, 0.3]
    assert model.harvest.min_size == (40, 40)
    assert (model.mating.rule, model.mating.batch_size) == ("harmonic", 1)


def test_settings():
    settings = [
        "harvest.rate=.1",
        "harvest.rate.male=ejaculate_ml*2",
        "ejaculate_ml=0.2",
        "size.outside=die",
        "harvest.protect=[50, 60]",
    ]
    model = load_model("pike", settings)
    assert value(model.harvest.amount) == [0.1, 0.4]
    assert (model.size.outside, model.harvest.protect) == ("die", (50, 60))
    assert load_model("pike").harvest is None


def test_an_undotted_setting_is_a_parameter_first():
    assert value(load_model("bighorn", ["harvest=0.5"]).harvest.amount) == [0, 0.5]
    assert "cannibals" in load_model("harvest_slots", ["recruitment=ricker"]).vital_reads
    assert "cannibals" not in load_model("harvest_slots").vital_reads


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        (
            "survival.probabilty=1",
            "pike: survival: unknown key `probabilty`; did you mean `probability`?",
        ),
        ("ejaculate=1", "did you mean `ejaculate_ml`?"),
        ("ejaculate_ml", "write it as KEY=VALUE"),
        ("ejaculate_ml=much", "parameters.ejaculate_ml: must be a finite number"),
        ("ejaculate_ml=nan", "parameters.ejaculate_ml: must be a finite number"),
        ("ejaculate_ml=0", "mating.milt_batches: is inf at size 38"),
        ("mating.rule=femal", "mating.rule: is 'femal'"),
        ("harvest.rate.male=2", "harvest.rate: is 2 for males, but must be a probability"),
        ("harvest.rate.male.x=2", "`male` is a value"),
        ("harvest={rate=0.1, quota=5}", "give one of `rate`, `quota`, `quota_kg` and `encounters`"),
        ("harvest.max_size=30", "harvest.max_size: is below"),
        ("survival.probability=size/100", "survival.probability: is 1.00781 at size 100.781"),
        ("growth.sd=size - 50", "growth.sd: is -48.0312 at size 1.96875"),
        ("growth.sd=sqrt(size - 50)", "growth.sd: is NaN at size"),
        ("growth.sd=Size", "growth.sd: unknown name `Size`; did you mean `size`?"),
        ("growth.sd=father_size", "cannot read `father_size`"),
        ("growth.sd=age", "`age.max` must be set"),
        ("define.capped=next_size + cap", "define.capped: unknown name `cap`"),
        ("define.capped=capped", "cycle: capped → capped"),
        ("totals={a='b', b='a'}", "totals: form a cycle"),
        (
            "parameters.ejaculate_mL=1",
            "no formula reads `ejaculate_mL`; did you mean `ejaculate_ml`?",
        ),
        ("parameters.size=3", "parameters.size: that name is already built in"),
        ("size.min=size", "size.min: may only read parameters"),
        ("size.min=200", "size.max: is 125, but must be above"),
        ("mesh.bins=2.5", "mesh.bins: is 2.5, but must be a whole number"),
        ("sexes=1", "with sexes = 1"),
        ("outputs.x=baseline(total)", "no equilibrium"),
        ("survival=3", "survival: must be a table"),
        ("survival={}", "survival.probability: is missing"),
    ],
)
def test_a_mistake_is_named(setting, message):
    with pytest.raises(twinpop.InputError, match=re.escape(message)):
        twinpop.ipm("pike", set=[setting])


def test_a_rate_need_not_be_defined_for_the_immature():
    bare, guarded = (
        twinpop.ipm("pike", set={"mating.egg_batches": f"30*sqrt({excess})"}).lambda_
        for excess in ("size - 42", "max(size - 42, 0)")
    )
    assert bare == guarded


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"format = 2", "upgrade twinpop"),
        (b"format = = 1", "is not valid TOML"),
        (b"", "format: is missing"),
        (b"\x00\x01\xff", "is not a text file"),
        (b'extends = "bad.toml"', "in a cycle"),
        (b'extends = "pkie"', "did you mean `pike`"),
        ("name = “pike”".encode(), "write straight quotes"),
        (b"format = 1\nsexes = 1,5", "`sexes = 1,5`; write decimals with a point"),
        (b"format = 1\nsurvival.probability = 0.1*size\n", "put a formula or word in quotes"),
        (b'extends = "bad"', "did you mean `bad.toml`"),
        (b'extends = "starter"\nsurvival.probability = "z_1"', "did you mean `size`"),
        (b"a = " + b"[" * 5000, "is not valid TOML"),
    ],
    ids=lambda part: str(part)[:20],
)
def test_a_bad_file_is_named(tmp_path, content, message):
    (tmp_path / "bad.toml").write_bytes(content)
    with pytest.raises(twinpop.InputError, match=f"bad.toml: .*{message}"):
        load(tmp_path / "bad.toml")


def test_definitions_that_double_at_each_level_stay_small():
    doubling = {f"define.d{i + 1}": f"(d{i} + d{i})/2" for i in range(50)}
    result = twinpop.ipm(
        "soay", set={"define.d0": "size", **doubling, "growth.mean": "1.41 + 0.557*d50"}
    )
    assert result.lambda_ == pytest.approx(twinpop.ipm("soay").lambda_)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_files_as_editors_save_them(tmp_path, encoding, newline):
    path = tmp_path / "hake.toml"
    path.write_bytes(twinpop.scenarios("hake").replace("\n", newline).encode(encoding))
    assert load(path) == load("hake")


@pytest.mark.parametrize(
    "text",
    [
        "year,warmth\n1,0.5\n2,-1.25\n",
        "Lake data\n\nYear;Warmth \n1;0,5\n;\n2;-1,25",
        'warmth\tx\n"0.5"\ta,b\n-1.25\tc',
    ],
)
def test_an_environment_from_a_column(tmp_path, text):
    (tmp_path / "years.csv").write_text(text)
    (tmp_path / "s.toml").write_text(
        'extends = "pike"\nenvironment.t = { file = "years.csv", column = "warmth" }'
    )
    assert load_model(tmp_path / "s.toml").environment[0].series == (0.5, -1.25)
    assert "years.csv" not in load(tmp_path / "s.toml").to_toml()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("year,t\n1,2\n2,NA", "line 3: `t` is `NA`"),
        ("year,t\n1,\n2,3", "line 2: `t` is empty"),
        ("t\n1\n\n3", "line 3: `t` is empty"),
        ("year,t\n1,2,5", "more values than headings"),
        ('year,t\n1,"1,234"', "decimals or thousands"),
        ("x;t\n0,5;1.234", "decimals or thousands"),
        ("year,t\n1,2\nTotal,2", "looks like a `Total` row"),
        ("year,x\n1,2", "no column `t`"),
    ],
)
def test_a_doubtful_column_is_refused(tmp_path, text, message):
    (tmp_path / "years.csv").write_text(text)
    with pytest.raises(twinpop.InputError, match=message):
        read_column(tmp_path / "years.csv", "t")


def test_a_draft_keeps_its_text_and_runs_only_once_it_is_complete():
    text = twinpop.scenarios("pike").replace("2.58368e-4", '"unset"')
    draft = load_draft(text, "draft")
    assert draft.to_toml() == text
    with pytest.raises(twinpop.InputError, match="first_year_survival: is unset"):
        twinpop.ipm(draft)
    assert load(draft, {"first_year_survival": 2.58368e-4}) == load("pike")
