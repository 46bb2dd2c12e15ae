"""What must hold on the page of every command."""

import html
import json
import re
import shlex

import pytest

import twinpop
from tests.twinpop.gallery import HERB, RUNS
from tests.twinpop.jobs.interrupting import numbers
from twinpop.glossary import terms_in

pytestmark = pytest.mark.slow
OF_FISH = r"\b(?:batch|angler|milt|spawn|fish\b)"
NAMES = r"\b(?:ipm|se|q\d\d|nan|inf|None|[a-z]+_[a-z_]+)\b"


def words(markup):
    """The prose: without what is set as code, a user's file, or an image's bytes."""
    prose = re.sub(r"<(style|code|pre|title)\b.*?</\1>", " ", markup, flags=re.S)
    return html.unescape(re.sub(r"<[^>]*>", " ", prose))


@pytest.mark.parametrize("name", RUNS)
def test_it_can_be_read_unaided_and_repeated(report_of, name, command, monkeypatch):
    path = report_of(name)
    page, result = path.read_text("utf-8"), twinpop.load(path.parent)
    findings, _, model = page.partition("<summary>The model:")
    drawn = " ".join(
        f"{panel.title} {panel.x_label} {panel.y_label} {' '.join(s.label for s in panel.series)}"
        for chart in result._charts.values()
        for panel in chart.panels
    )
    assert "pike" in name or not re.findall(OF_FISH, f"{words(page)} {drawn}", re.I)
    assert not re.findall(NAMES, f"{' '.join(map(words, re.findall('<th.*?</th>', page)))} {drawn}")
    assert not re.search(r"<td[^>]*>\s*(nan)?</td>", page)
    assert 'class="diagram"' in model and "<li>The twinpop contributors" in model
    for author in re.findall(r"(\w+) et al\. \d+[;)]", model.partition("We used twinpop")[2]):
        assert f"<li>{author}, " in model or author in result.scenario._model.source
    assert f"We used twinpop {twinpop.__version__}, with Python 3." in model

    headline, after = findings.split('<p class="headline', 1)[1].split("</p>", 1)
    unfolded = re.sub("<details>.*?</details>", "", findings, flags=re.S)
    defined = [html.unescape(term) for term in re.findall("<dt>(.*?)</dt>", unfolded)]
    assert len(defined) == len(set(defined))
    first = [term.name for term in terms_in([words(f"<p {headline}")])]
    assert defined[: len(first)] == first and (not first or after.lstrip().startswith("<dl"))

    line = re.search(r'<pre class="command">(.*?)</pre>', page)[1]
    program, verb, *arguments = shlex.split(html.unescape(re.sub("</?span>", "", line)))
    assert (program, verb) == ("twinpop", name.split()[0])
    monkeypatch.chdir(path.parent)
    _, output, errors = command(verb, *arguments, "--json")
    assert output, errors
    output = output.replace("input_data.csv", HERB.name)  # the folder's copy has another name
    again, saved = numbers(json.loads(output)), numbers(json.loads(json.dumps(result.to_dict())))
    assert again == saved
