import tomllib

import pytest

from tallywatt.errors import InputError
from tallywatt.io.files import read_text
from tallywatt.io.toml import toml_cure

TEXT = 'name = "Bäckerei Größe, 5 €"\n[horizon]\n'


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_toml_reads_the_same_however_windows_saves_it(tmp_path, encoding, line_end):
    path = tmp_path / "scenario.toml"
    path.write_bytes(TEXT.replace("\n", line_end).encode(encoding))
    assert tomllib.loads(read_text(path, 1000)) == {"name": "Bäckerei Größe, 5 €", "horizon": {}}


@pytest.mark.parametrize(
    "raw",
    [b"#\n\xcf\xe5\xea\xe0\xf0\xed\xff", "#\nMałgorzata".encode("cp1250"), "#\nBäcker".encode() + b"\xff"],
)
def test_another_code_page_or_damaged_text_is_refused_with_its_line(tmp_path, raw):
    (tmp_path / "a").write_bytes(raw)
    with pytest.raises(InputError, match=r"line 2 .* UTF-8"):
        read_text(tmp_path / "a", 1000)


def test_a_file_at_the_limit_is_read_and_one_byte_more_is_refused(tmp_path):
    (tmp_path / "a").write_text("12345")
    assert read_text(tmp_path / "a", 5) == "12345"
    with pytest.raises(InputError, match="larger than the limit"):
        read_text(tmp_path / "a", 4)


def test_a_picture_a_folder_and_a_missing_file_are_each_refused(tmp_path):
    (tmp_path / "a.png").write_bytes(b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR")
    for path, cause in [("a.png", "not a text file"), (".", "cannot be read"), ("b", "No such file")]:
        with pytest.raises(InputError, match=cause):
            read_text(tmp_path / path, 1000)


@pytest.mark.parametrize(
    ("line", "cure"),
    [
        ("```toml", "backticks"),
        ("name = \u201cAnna\u201d", "curly quotes"),
        ('name =\u00a0"Attic"', "no-break"),
        ('kw = "data\\meters.csv:a"', "backslash"),
        ("price = 0,25", "with a point"),
        ("price 3", "Correct that place"),
    ],
)
def test_a_toml_error_gets_the_cure_for_its_line(line, cure):
    text = f"# \u201cfine in a comment\u201d\n{line}\n"
    with pytest.raises(tomllib.TOMLDecodeError) as error:
        tomllib.loads(text)
    assert cure in toml_cure(text, error.value)
