"""Past each limit comes a refusal that names it, within caps on memory and processor time."""

import os
import subprocess
import sys

import pytest

resource = pytest.importorskip("resource", reason="the caps need a POSIX system")
pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the caps")

PIKE = 'extends = "pike"\n'
DOUBLING = "".join(f'd{i + 1} = "d{i}*d{i} + d{i}"\n' for i in range(150, -1, -1))
#: 2,800 different constants, each of which needs a register.
SUMMED = "".join(
    f'd{i} = "{"+".join(f"exp(size/{i + 1}{j:02})" for j in range(40))}"\n' for i in range(70)
)
BY_AGE = 'age.max = 2000\ngrowth.mean = "1 + age/1e4"\n'
CASES = {
    "file": (PIKE + "#" * 5_000_001, "ipm", "limit of 5,000,000 bytes"),
    "formula": (PIKE + f'survival.probability = "{"0+" * 6000}0.5"', "ipm", "limit of 10,000"),
    "nesting": (
        PIKE + f'survival.probability = "{"(" * 4000}1{")" * 4000}"',
        "ipm",
        "limit of 100",
    ),
    "definitions": (PIKE + f'[define]\nd0 = "size"\n{DOUBLING}', "ipm", "limit of 200"),
    "toml nesting": (PIKE + "x = " + "[" * 100_000, "ipm", "not valid TOML"),
    "operations": (
        PIKE + f'totals.x = "{"+".join(f"d{i}" for i in range(70))}"\n[define]\n{SUMMED}',
        "simulate --years 1",
        "limit of 2,048",
    ),
    "extends": ('extends = "1.toml"', "ipm", "limit of 20"),
    "bins": (PIKE + "mesh.bins = 1e9", "ipm", "2 to 8,000"),
    "classes": (PIKE + "size.class_width = 1e-6", "ipm", "1 to 8,000"),
    "states": (PIKE + BY_AGE + "mesh.bins = 8000", "ipm", "limit of 4,000,000"),
    "kernels": (PIKE + BY_AGE + "mesh.bins = 900", "ipm", "limit of 2.4 GB"),
    "stages": (
        PIKE + "".join(f"stages.s{i}.survival = 1\n" for i in range(21)),
        "ipm",
        "limit of 20",
    ),
    "grid": (PIKE, "sweep --vary harvest.rate=0:1:1e-12", "100,000"),
    "crossed grid": (
        PIKE,
        "sweep --vary harvest.rate=0:1:1e-3 --vary size.max=99:200:0.1",
        "100,000",
    ),
    "population": (PIKE, "simulate --n0 1e12", "GB of memory"),
    "founders": (PIKE, "simulate --n0 1e30", "1,000,000,000,000,000"),
    "years": (PIKE, "compare --years 1e9", "1 to 10,000"),
    "newer format": ("format = 2", "ipm", "upgrade twinpop"),
}


def capped():
    resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9,) * 2)
    resource.setrlimit(resource.RLIMIT_CPU, (20,) * 2)


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_a_limit_is_named(name, tmp_path):
    text, command, message = CASES[name]
    (tmp_path / "0.toml").write_text(text)
    for link in range(1, 40):
        (tmp_path / f"{link}.toml").write_text(f'extends = "{link + 1}.toml"')
    done = subprocess.run(
        [sys.executable, "-m", "twinpop", *command.split(), "0.toml"],
        cwd=tmp_path,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},  # each thread reserves address space
        preexec_fn=capped,
        capture_output=True,
        text=True,
        check=False,
    )
    assert (done.returncode, done.stdout) == (2, ""), done.stderr
    assert message in done.stderr and "Traceback" not in done.stderr
