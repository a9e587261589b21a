import glob
import random
import zipfile

import pytest

import distmle
from distmle.io.bytes import archives, files, inflating, ranges, zips
from distmle.parallel import readings
from tests.io.collected import written

DATA = bytes(random.Random(0).choices(b"abc \n", k=100_000)) + bytes(20_000)
METHODS = [zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED, zipfile.ZIP_BZIP2, zipfile.ZIP_LZMA]


@pytest.fixture(autouse=True)
def little_is_kept(monkeypatch):
    monkeypatch.setattr(inflating, "STRIDE", 1000)
    monkeypatch.setattr(ranges, "KEPT_BYTES", 8000)
    monkeypatch.setattr(ranges, "LARGEST_READ_AHEAD", 2000)
    monkeypatch.setattr(ranges, "_chunks", ranges.Recent(8000, len))


def zipped(path, members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(path, "w", method) as archive:
        for name, data in members.items():
            archive.writestr(name, data)
    return path


@pytest.mark.parametrize("method", METHODS)
def test_ranges_in_any_order_equal_slices(tmp_path, method):
    archive = zipped(tmp_path / "x.zip", {"first": b"", "a/b": DATA, "last": b"x"}, method)
    rng = random.Random(1)
    with readings.reading(), files.open_stored(f"zip://a/b::{archive}") as file:
        for start in [*rng.choices(range(len(DATA)), k=100), 0, len(DATA) - 1, len(DATA) + 5]:
            file.seek(start)
            assert file.read(length := rng.randrange(20_000)) == DATA[start : start + length]
        assert files.read_head(f"zip://first::{archive}") == b""


def test_a_member_is_not_unpacked_from_its_start_for_every_block(tmp_path, monkeypatch):
    text = b"".join(b"c%d\t%sword\n" % (row % 2, b"many " * 50) for row in range(8000))
    monkeypatch.setattr(inflating, "STRIDE", 2**14)
    monkeypatch.setattr(ranges, "_chunks", ranges.Recent(2**19, len))
    sizes, decompress = [], zips._Unpacker.decompress

    def counted(*arguments):
        sizes.append(len(data := decompress(*arguments)))
        return data

    monkeypatch.setattr(zips._Unpacker, "decompress", counted)
    archive = zipped(tmp_path / "x.zip", {"x.txt": text})
    assert distmle.read(archive, block_size=len(text) // 20).X.sum() == 8000 * 51
    assert sum(sizes) < 5 * len(text)  # a look at the encoding and two passes, not 20


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("open_member", [archives.open_seekable, files.open_binary])
def test_a_changed_byte_is_noticed(tmp_path, method, open_member):
    packed = bytearray(zipped(tmp_path / "x.zip", {"a": DATA}, method).read_bytes())
    packed[len(packed) // 2] ^= 1
    path = f"zip://a::{written(tmp_path / 'x.zip', bytes(packed))}"
    length = 10 if open_member is archives.open_seekable else -1
    with pytest.raises(ValueError, match=r"x\.zip is damaged"), open_member(path) as file:
        file.read(length)


@pytest.mark.parametrize("pattern", ["*.txt", "*/*.txt", "**/*.txt", "a/**/?.txt", "*"])
def test_globs_match_as_on_disk(tmp_path, pattern):
    names = ["x.txt", "a/y.txt", "a/b/z.txt", "a/.h.txt", ".git/w.txt", "a/v.csv"]
    for name in names:
        written(tmp_path / "disk" / name, "x")
    archive = zipped(tmp_path / "x.zip", dict.fromkeys(names, b"x"))
    expected = glob.glob(pattern, root_dir=tmp_path / "disk", recursive=True)
    found = files.expand_paths([f"zip://{pattern}::{archive}"])
    assert found == sorted(f"zip://{name}::{archive}" for name in expected)


def test_folders_and_neighbours_are_found(tmp_path):
    archive = zipped(tmp_path / "x.zip", {"top": b"1", "run/m.mtx": b"2", "run/Genes.tsv.gz": b"3"})
    matrix = f"zip://run/m.mtx::{archive}"
    assert files.is_folder(files.folder_of(matrix))
    assert files.base_name(files.folder_of(matrix)) == "run"
    assert files.beside(matrix, ["top", "genes.tsv"]) == f"zip://run/Genes.tsv.gz::{archive}"
    assert files.beside(f"zip://other::{archive}", ["top"]) == f"zip://top::{archive}"
    with pytest.raises(ValueError, match=r"zip://gone::\S+ does not exist"):
        files.expand_paths([f"zip://gone::{archive}"])
