from pathlib import Path

import pytest

from scenario_spec.data.decoding import decode
from scenario_spec.errors import InputError

MARKED = ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"]
FORMS = {
    "scenario": 'extends = "pike"\nname = "{}"\n',
    "short table": "t;u\n1;{0}\n2;{0}\n",
    "end of a long table": "sex,size,note\n" + "F,61.5,\n" * 30_000 + "M,22,{}\n",
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("word", ["x", "µ", "°C", "é", "–", "Brämö", "€", "♀", "♂", "λ"])
def test_text_survives_each_encoding(form, word):
    text = FORMS[form].format(word)
    saved = [f"\ufeff{text}".encode(name) for name in MARKED]
    saved += [text.encode(name) for name in MARKED[:3]]
    saved += [text.encode("cp1252")] if word not in "♀♂λ" else []
    assert [decode(data, Path("t")) == text for data in saved] == [True] * len(saved)


def test_control_characters_do_not_make_a_short_file_binary():
    assert decode(b"t\r\n1\r\n\x1a", Path("t")) == "t\n1\n"


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "is not a text file"),
        (b"\x1f\x8b\x08", "is compressed"),
        (b"{\\rtf1 t}", "is rich text"),
    ],
)
def test_what_is_not_text_is_refused(data, message):
    with pytest.raises(InputError, match=message):
        decode(data, Path("t"))
