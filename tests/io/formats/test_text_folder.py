import gzip

import pytest

from distmle.io.formats.text_folder import open_text_folder
from tests.io.collected import collect, written


@pytest.fixture
def corpus(tmp_path):
    written(tmp_path / "pos/b.txt", "Café, good\r\nfilm".encode("cp1252"))
    written(tmp_path / "pos/more/a.txt.gz", gzip.compress("café".encode("utf-16")))
    written(tmp_path / "neg/007", "")
    for clutter in ["neg/.DS_Store", "neg/Thumbs.db", ".git/config"]:
        written(tmp_path / clutter, b"\0\1\xff")
    written(tmp_path / "README", "about")
    return tmp_path


@pytest.mark.parametrize("size", [None, 1])
@pytest.mark.parametrize("scheme", ["", "file://"])
def test_subfolders_are_classes(corpus, size, scheme):
    found = collect(open_text_folder, f"{scheme}{corpus}", block_size=size, need_labels=True)
    assert found.rows == [{}, {"café": 1, "good": 1, "film": 1}, {"café": 1}]
    assert found.labels == ["neg", "pos", "pos"]
    assert found.ids == ["neg/007", "pos/b.txt", "pos/more/a.txt.gz"]
    assert "left out: 1 (such as 'README')" in found.notes[0]


def test_predicting_reads_every_file_and_tells_of_guessed_encodings(corpus):
    found = collect(open_text_folder, corpus / "pos", features=("café",))
    assert (found.ids, found.rows) == (["b.txt", "more/a.txt.gz"], [{"café": 1}] * 2)
    assert found.dropped == 2
    assert "Windows-1252" in found.notes[0]


def test_faults_are_named(corpus):
    with pytest.raises(ValueError, match="has no labels"):
        collect(open_text_folder, corpus / "neg", need_labels=True)
    (corpus / "none").mkdir()
    with pytest.raises(ValueError, match="holds no files"):
        collect(open_text_folder, corpus / "none")
    written(corpus / "pos/photo.png", b"\x89PNG\0\0\0\1")
    with pytest.raises(ValueError, match=r"photo\.png is not a text file"):
        collect(open_text_folder, corpus)
    (corpus / "pos/loop").symlink_to(corpus)
    with pytest.raises(ValueError, match="loop links back"):
        collect(open_text_folder, corpus)
