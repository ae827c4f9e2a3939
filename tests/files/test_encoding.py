import pytest

from carq_rt.errors import InputError
from carq_rt.files.encoding import decode_text

TEXT = 'name = "Büro"\nsnr_db = -3.5\n'


@pytest.mark.parametrize(
    "encoding",
    ["utf-8", "utf-8-sig", "cp1252"]
    + [f"utf-{bits}{order}" for bits in (16, 32) for order in ("", "-le", "-be")],
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_every_encoding_gives_the_same_text(encoding, line_end):
    assert decode_text(TEXT.replace("\n", line_end).encode(encoding), "a.toml") == TEXT


def test_a_stray_legacy_byte_leaves_the_rest_intact():
    assert decode_text("日本 ".encode() + b"caf\xe9", "a.toml") == "日本 café"


@pytest.mark.parametrize("encoding", ["cp1251", "gbk", "cp932"])
def test_ascii_survives_any_code_page(encoding):
    assert decode_text("# Опыт\nplr = 0.01".encode(encoding), "a.toml").endswith("\nplr = 0.01")


def test_empty_file():
    assert decode_text(b"", "a.toml") == ""


@pytest.mark.parametrize(
    ("data", "cause"),
    [(bytes(range(256)), "a.toml is not a text file"), (TEXT.encode("utf-16")[:-1], "cut short")],
)
def test_refusals(data, cause):
    with pytest.raises(InputError, match=cause):
        decode_text(data, "a.toml")
