import random
import tomllib

import pytest

from carq_rt.errors import InputError
from carq_rt.files.toml_file import parse_toml, read_toml, toml_string


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_any_encoding_and_line_end(tmp_path, encoding):
    path = tmp_path / "lab.toml"
    path.write_bytes('name = "Büro"\r\nsnr_db = 3\r\n'.encode(encoding))
    assert read_toml(path) == {"name": "Büro", "snr_db": 3}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x = \u22123.5", {"x": -3.5}),
        ("x = [\u20131, 1e\u22123]", {"x": [-1, 1e-3]}),
        ("x\u00a0=\u00a01", {"x": 1}),
        ("x = \u201cBob\u2019s #1\u201d  # \u201cnote", {"x": "Bob\u2019s #1"}),
        ("x = \u2018a\u2019", {"x": "a"}),
        ('x = "\u201cA\u201d \u2212 [1,5, 2]"', {"x": "\u201cA\u201d \u2212 [1,5, 2]"}),
        ("x = '''it's\n\u2212'''", {"x": "it's\n\u2212"}),
        ("x = [1,5,9]", {"x": [1, 5, 9]}),
        (
            "[[Modes]]\nNAME = 'Aa'\nLaw = {K_dB = 3}",
            {"modes": [{"name": "Aa", "law": {"k_db": 3}}]},
        ),
    ],
)
def test_typography_is_mended_in_syntax_and_kept_in_text(text, expected):
    assert parse_toml(text, "f") == expected


@pytest.mark.parametrize(
    ("line", "cure"),
    [
        ("x = 1,5", "with a point"),
        ("x = [1,5, 2,5]", "decimal commas"),
        ("x = [1,5; 2,5]", "decimal commas"),
        ("x = .5", "both sides"),
        ("x = 10 dB", "no unit"),
        ("x = 1%", "no unit"),
        ("x = rayleigh", "in quotes"),
        ("x = 80211a.toml", "in quotes"),
        ("x = True", "lower case"),
        ('x = "C:\\Users\\me"', "single quotes"),
        ('x = "\u0192\\\u0192"', "as UTF-8"),
        ("```toml", "Markdown fence"),
        ("x =", "a value"),
        ("x: 3", "key = value"),
        ("// note", "with #"),
        ("first = 2", "repeats a key"),
        ('x = "open', "quotes"),
    ],
)
def test_a_mistake_names_its_line_and_cure(line, cure):
    with pytest.raises(InputError, match=f"lab.toml, line 3: .*{cure}"):
        parse_toml(f"first = 1\n# note\n{line}\n", "lab.toml")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("plr = 1\nPLR = 2", "two spellings"),
        ('{"plr": 1}', "JSON"),
        ("x = " + "[" * 5000, "too deeply"),
        ("x = " + "9" * 5000, "too long a number"),
    ],
    ids=range(4),
)
def test_unusable_documents(text, cause):
    with pytest.raises(InputError, match=cause):
        parse_toml(text, "f")


def test_any_text_survives_quoting():
    rng = random.Random(0)
    for _ in range(500):
        text = "".join(rng.choices("a \"'\\\n\r\t\0\x7f#[],1é\u201c\u2212\ufeff\U0001f4e1", k=8))
        document = f"x = {toml_string(text)}"
        assert tomllib.loads(document) == parse_toml(document, "f") == {"x": text}
