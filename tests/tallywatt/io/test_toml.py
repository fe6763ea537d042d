import pytest

from tallywatt.errors import InputError
from tallywatt.io.toml import load_toml
from tallywatt.scenario.reader import read_document


@pytest.mark.parametrize(
    "text",
    [
        "a." * 100_000 + "a = 1",
        "[" + "a . " * 50_000 + "a]",
        "x = { " + '"a".' * 50_000 + "'b' = 1 }",
        "# it's\nx = '\"'\n" + "a." * 100_000 + "a = 1",
        'x = """a""""\n' + "a." * 100_000 + "a = 1",
        "".join(f"k{n}{'.a' * 11} = 1\n" for n in range(20_001)),
        "x = " + "[" * 65 + "]" * 65,
    ],
    ids=range(7),
)
def test_a_key_or_a_list_that_nests_too_deeply_is_refused_before_it_is_parsed(tmp_path, text):
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(InputError, match="nested too deeply"):
        read_document(tmp_path / "s.toml")


def test_dots_and_brackets_in_text_comments_and_numbers_are_no_nesting():
    noise = "a.[" * 100 + "a." * 100
    text = f'a.b = \'{noise}\' # {noise}\nc = """\n{noise}"""\nd = [{"0.5, " * 300}]'
    assert load_toml(text) == {"a": {"b": noise}, "c": noise, "d": [0.5] * 300}
