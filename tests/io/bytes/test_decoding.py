import pytest

from distmle.io.bytes import decoding
from tests.io.collected import written

PORTUGUESE = "serviços\tinformação sobre saúde\nlazer\tmúsica e diversão\n"
RUSSIAN = "спорт\t" + "футбольный матч" + "\n"
JAPANESE = "天気\t今日は晴れです\n"


def read(path, declared=None):
    encoding = decoding.detect_encoding(str(path), declared)
    text = "".join(decoding.read_lines(str(path), encoding))
    assert decoding.read_text(str(path), encoding.name)[0] == text
    return text, encoding.notes


@pytest.mark.parametrize("name", ["utf-8", "utf-16-le", "utf-16-be", "utf-32-le", "utf-32-be"])
@pytest.mark.parametrize("mark", ["", "\ufeff"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_unicode_needs_no_option_and_no_note(tmp_path, name, mark, end):
    for text in [PORTUGUESE, RUSSIAN, JAPANESE]:
        path = written(tmp_path / "x", (mark + text.replace("\n", end)).encode(name))
        assert read(path) == (text, ())
        assert decoding.head_text(str(path)) == text


def test_a_western_code_page_is_read_with_a_note_even_far_into_the_file(tmp_path):
    text = ("a\t" + "plain " * 100 + "\n") * 4000 + PORTUGUESE
    path = written(tmp_path / "x", text.encode("latin-1"))
    found, (note,) = read(path)
    assert found == text
    assert "line 4001" in note
    assert "Windows-1252" in note
    assert read(path, "latin-1") == (text, ())


@pytest.mark.parametrize(("text", "name"), [(RUSSIAN, "cp1251"), (JAPANESE, "shift_jis")])
def test_other_code_pages_must_be_named(tmp_path, text, name):
    path = written(tmp_path / "x", text.encode(name))
    with pytest.raises(ValueError, match=r"line 1.*encoding="):
        read(path)
    assert read(path, name) == (text, ())


@pytest.mark.parametrize("declared", [None, "utf-8"])
def test_damaged_utf8_is_reported_by_line(tmp_path, declared):
    path = written(tmp_path / "x", PORTUGUESE.encode() + b"a\tb\xe7c\n")
    with pytest.raises(ValueError, match=r"line 3.*not valid (UTF|utf)-8"):
        read(path, declared)


def test_utf8_in_one_part_of_a_long_file_rules_out_a_code_page(tmp_path):
    filler = b"a\t" + b"plain " * 600_000 + b"\n"
    path = written(tmp_path / "x", PORTUGUESE.encode() + filler + b"a\tb\xe7c\n")
    with pytest.raises(ValueError, match="line 4: not valid UTF-8"):
        read(path)


@pytest.mark.parametrize("name", ["klingon", "base64"])
def test_an_unknown_encoding_is_refused(tmp_path, name):
    with pytest.raises(ValueError, match="unknown encoding"):
        read(written(tmp_path / "x", "a\n"), name)


def test_binary_data_are_not_text(tmp_path):
    with pytest.raises(ValueError, match="not a text file"):
        read(written(tmp_path / "x", bytes(range(256))))
