"""Draw the manual's figures again, by running the commands on the pages that they illustrate.

It takes several minutes. Give a folder to keep the runs there, and to reuse those that it holds.
"""

import base64
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

DOCS = Path(__file__).resolve().parent
#: Each figure's page, and the file that a command on that page writes.
FIGURES = {
    "fished_pike.png": ("quickstart.md", "fished/population.png"),
    "life_cycle.svg": ("quickstart.md", "fished/report.html"),
    "audit.png": ("guides/adequacy.md", "audit/tornado.png"),
    "growth_fit.png": ("guides/field_data.md", "first/growth.png"),
    "growth_skew.png": ("guides/field_data.md", "checked/growth_skew.png"),
    "kernels.png": ("guides/ipmr.md", "analysed/kernels.png"),
    "regulations.png": ("guides/male_limitation.md", "board/regulations.png"),
    "grouper.png": ("guides/sex_changers.md", "grouper/map.png"),
    "crab.png": ("guides/sex_changers.md", "crab/curves.png"),
}


def run_until(wanted: Path, page: Path, folder: Path) -> None:
    """Follow those of the page's examples that write files, until one has written this."""
    blocks = re.findall(r"```(sh|toml)\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)
    for _, text in blocks:
        if named := re.match(r"# (\w+\.toml)\n", text):
            (folder / named[1]).write_text(text, encoding="utf-8")
        for line in re.findall("^twinpop .*", text.replace("\\\n", ""), re.MULTILINE):
            words = [sys.executable, "-m", *shlex.split(line)]
            if wanted.exists() or words[-2] not in (">", "--out") or (folder / words[-1]).exists():
                continue
            if words[-2] == ">":
                (folder / words[-1]).write_bytes(subprocess.check_output(words[:-2], cwd=folder))
            else:
                subprocess.check_output(words, cwd=folder)


def draw(folder: Path) -> None:
    if not (folder / "examples").exists():
        shutil.copytree(DOCS.parent / "examples", folder / "examples")
    for name, (page, file) in FIGURES.items():
        source, figure = folder / file, DOCS / "figures" / name
        run_until(source, DOCS / page, folder)
        if figure.suffix == ".svg":
            (diagram,) = re.findall(r'svg\+xml;base64,([^"]+)', source.read_text(encoding="utf-8"))
            figure.write_bytes(base64.b64decode(diagram))
        else:  # a palette makes the file about a third of the size
            colours = Image.open(source).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
            colours.save(figure, optimize=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        draw(Path(sys.argv[1] if sys.argv[1:] else scratch))
