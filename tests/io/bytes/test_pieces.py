import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

from distmle.io.bytes import limits, pieces
from distmle.io.bytes.pieces import TextFile, cut
from tests.io.collected import written

# In UTF-16, U+0A0A and U+0D00 contain the bytes of line ends.
TEXTS = st.text("ab\n\r\u0a0a\u0d00\u2028\x85😀", max_size=40)
ENCODINGS = st.sampled_from(["utf-8", "utf-16-le", "utf-16-be", "utf-32-be"])


@given(TEXTS, ENCODINGS, st.sampled_from(["", "\ufeff"]), st.integers(1, 30))
def test_pieces_hold_every_line_once_and_know_its_number(
    tmp_path, monkeypatch, text, encoding, mark, size
):
    monkeypatch.setattr(pieces, "_LOOK_AHEAD", 8)
    monkeypatch.setattr(pieces, "_STEP", 12)
    path = written(tmp_path / "x", (mark + text).encode(encoding))
    seen = []
    for piece in cut(TextFile.inspect(str(path), encoding), 0, size):
        if lines := piece.lines().split(b"\n")[:-1]:
            seen += lines
            with pytest.raises(ValueError, match=f"x, line {len(seen)}: why"):
                piece.fail(len(lines) - 1, "why")
    assert seen == text.encode().splitlines()


@pytest.mark.parametrize("size", [7, 100, 10**6])
def test_the_line_limit_does_not_depend_on_the_block_size(tmp_path, monkeypatch, size):
    monkeypatch.setattr(limits, "LINE_BYTES", 1000)

    def read(length):
        file = TextFile.inspect(str(written(tmp_path / "x", f"a\n{'b' * length}\nc\n")), None)
        return b"".join(piece.lines() for piece in cut(file, 0, size))

    assert len(read(1000)) == 1005
    with pytest.raises(ValueError, match=r"line 2.* is longer than the limit"):
        read(1001)


def test_a_file_that_changes_between_passes_is_refused(tmp_path):
    path = written(tmp_path / "x", "a\nb\n")
    (piece,) = cut(TextFile.inspect(str(path), None), 0, 100)
    written(path, "a\nbc\n")
    with pytest.raises(ValueError, match=re.escape(f"{path} changed")):
        piece.lines()
