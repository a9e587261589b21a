import bz2
import gzip
import lzma
import os
import random

import fsspec
import pytest

from distmle.io.bytes import files
from distmle.parallel import graphs, readings
from tests.io.collected import written

COMPRESSORS = [gzip.compress, bz2.compress, lzma.compress]
DATA = random.Random(0).randbytes(5000)


def test_paths_keep_their_order_and_globs_are_sorted(tmp_path, monkeypatch):
    for name in ["b.txt", "a.txt", "z[1].csv", "deep/er/c.txt"]:
        written(tmp_path / name, "x")
    monkeypatch.chdir(tmp_path)
    expected = ["z[1].csv", "a.txt", "b.txt", "deep/er/c.txt"]
    assert files.expand_paths(["z[1].csv", "**/*.txt"]) == [str(tmp_path / n) for n in expected]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("gone.txt", "gone.txt does not exist"),
        ("*.csv", "no file matches"),
        ("empty", "empty is empty"),
        ("nonesuch://a/b", "cannot read nonesuch://a/b"),
    ],
)
def test_unusable_paths_are_named(tmp_path, monkeypatch, name, message):
    written(tmp_path / "empty", "")
    monkeypatch.chdir(tmp_path)
    with pytest.raises(ValueError, match=message):
        files.expand_paths([name])


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_is_refused_without_waiting_for_it(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(ValueError, match="pipe or device"):
        files.expand_paths([tmp_path / "pipe"])


def test_urls_are_globbed_listed_and_decompressed(tmp_path):
    root = f"memory://{tmp_path.name}"
    for name in ["b.gz", "a.gz", ".hidden"]:
        with fsspec.open(f"{root}/{name}", "wb") as file:
            file.write(gzip.compress(DATA))
    found = files.expand_paths([f"{root}/*.gz"])
    assert [files.plain_name(path) for path in found] == ["a", "b"]
    assert files.is_folder(root)
    assert files.list_folder(root) == found
    assert files.read_head(found[0]) == DATA


@pytest.mark.parametrize("compress", [bytes, *COMPRESSORS])
def test_compression_is_found_by_content(tmp_path, compress):
    path = written(tmp_path / "misnamed.gz", compress(b"BZh9" + DATA) + compress(DATA))
    assert files.read_head(str(path)) == b"BZh9" + DATA + DATA


@pytest.mark.parametrize("compress", COMPRESSORS)
def test_damaged_archives_are_explained(tmp_path, compress):
    packed = compress(DATA)
    with pytest.raises(ValueError, match="cut is truncated"):
        files.read_head(str(written(tmp_path / "cut", packed[:-30])))
    with pytest.raises(ValueError, match="bad is a corrupt"):
        files.read_head(str(written(tmp_path / "bad", packed[:900] + bytes(9) + packed[909:])))


def test_paths_stay_as_typed_and_tasks_find_them_from_another_folder(tmp_path, monkeypatch):
    written(tmp_path / "here/a.txt", "right")
    written(tmp_path / "there/a.txt", "wrong")
    monkeypatch.chdir(tmp_path / "here")
    with readings.reading():
        assert files.expand_paths(["a.txt", tmp_path / "here/a.txt", "*.txt"]) == ["a.txt"] * 3
        assert files.base_name(files.folder_of("a.txt")) == "here"
        assert files.beside("b.txt", ["A.txt"]) == "a.txt"
        task = graphs.task(files.read_head, "a.txt")
    monkeypatch.chdir(tmp_path / "there")
    assert task.compute(scheduler="threads") == b"right"
