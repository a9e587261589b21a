import email.utils
import gzip
import io
import re
import socket
import sys
import time
import traceback
import zipfile

import numpy as np
import pytest

import distmle
from distmle.cli import main
from distmle.io.bytes import files, ranges, retrying
from distmle.parallel import readings
from tests.io.bytes.servers import Server, serving
from tests.io.collected import written

WORDS = np.random.default_rng(0).integers(300, size=(500, 40))
CORPUS = "".join(f"c{row[0] % 3}\t{' '.join(f'w{n}' for n in row)}\n" for row in WORDS).encode()
MATRIX = b"%%MatrixMarket matrix coordinate integer general\n3 2 3\n1 1 4\n3 1 1\n2 2 7\n"
TENX = {"matrix.mtx": MATRIX, "barcodes.tsv": b"AAC-1\nAAG-1\n", "genes.tsv": b"1\tA\n2\tB\n3\tC\n"}
SAMPLES = {
    "corpus.txt": CORPUS,
    "corpus.txt.gz": gzip.compress(CORPUS),
    "counts.csv": "sample,oak,frêne\na,4,0\nb,1,2\n".encode("cp1252"),
}


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setattr(retrying, "FIRST_WAIT", 0.001)
    with serving(Server()) as server:
        server.files.update(SAMPLES)
        yield server


def contents(path, **options):
    data = distmle.read(path, **options)
    columns = (data.X.toarray(), data.y, data.feature_names, data.sample_ids)
    return [None if column is None else column.tolist() for column in columns]


@pytest.mark.parametrize("name", SAMPLES)
@pytest.mark.parametrize(
    "habits",
    [{}, {"ranges": False}, {"ranges": False, "length": False}, {"longest_range": 33_000}],
    ids=str,
)
def test_any_server_gives_what_the_disk_gives(server, tmp_path, name, habits):
    vars(server).update(habits)
    expected = contents(written(tmp_path / name, SAMPLES[name]))
    assert contents(f"{server.url}/{name}", block_size=20_000) == expected
    assert server.sent <= 1.25 * len(SAMPLES[name])


def test_a_corpus_too_large_to_keep_is_downloaded_once_a_pass(server, monkeypatch):
    monkeypatch.setattr(ranges, "KEPT_BYTES", 2**20)
    monkeypatch.setattr(ranges, "_chunks", ranges.Recent(2**20, len))
    server.files["big.txt"] = CORPUS * 60
    assert distmle.read(f"{server.url}/big.txt").X.sum() == 60 * WORDS.size
    assert 1.5 < server.sent / len(CORPUS * 60) < 2 * 1.25


@pytest.mark.parametrize("fault", [429, 500, 503, "cut"])
@pytest.mark.parametrize("with_ranges", [True, False])
def test_every_request_may_fail_twice(server, fault, with_ranges):
    server.ranges, server.fault = with_ranges, lambda number: fault if number % 3 else None
    with readings.reading(), files.open_binary(f"{server.url}/corpus.txt") as file:
        assert b"".join(file) == CORPUS


@pytest.mark.parametrize(
    ("status", "message", "requests"),
    [
        (404, "does not exist", 1),
        (403, "access is denied (the server answers 403 Forbidden)", 1),
        (400, "400 Bad Request", 1),
        (503, "503 Service Unavailable (tried 6 times)", 6),
    ],
)
def test_a_failure_is_one_true_message(server, capfd, tmp_path, status, message, requests):
    server.fault = lambda number: status
    assert main(["train", f"{server.url}/corpus.txt", "-o", str(tmp_path / "model")]) == 2
    (line,) = capfd.readouterr().err.splitlines()
    assert f"{server.url}/corpus.txt" in line
    assert line.endswith(message)
    assert server.requests == requests


def test_a_server_that_fails_later_is_not_taken_for_a_damaged_file(server):
    server.longest_range, server.fault = 5000, lambda number: 503 if number > 2 else None
    with pytest.raises(ValueError, match=r"^cannot read \S+: the server answers 503"):
        distmle.read(f"{server.url}/corpus.txt.gz")


def test_a_server_that_is_down_is_named(server):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(ValueError, match=r"Cannot connect.*tried 6 times"):
            distmle.read(f"http://127.0.0.1:{closed.getsockname()[1]}/counts.csv")


@pytest.mark.parametrize("with_ranges", [True, False])
def test_nothing_is_kept_from_one_reading_to_the_next(server, with_ranges):
    server.ranges = with_ranges
    for count in (4, 5):
        server.files["x.csv"] = b"sample,oak,ash\na,%d,0\nb,1,2\n" % count
        assert distmle.read(f"{server.url}/x.csv").X[0, 0] == count


def test_a_file_that_grows_is_refused(server):
    with readings.reading(), files.open_binary(f"{server.url}/corpus.txt") as file:
        server.files["corpus.txt"] += b"c1\tmore\n"
        with pytest.raises(ValueError, match="changed while it was being read"):
            file.read()


@pytest.mark.parametrize(("name", "query"), [("x.zip", "?dl=1"), ("files/123", "")])
def test_a_zip_is_unpacked_behind_a_download_link(server, name, query):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("corpus.txt", CORPUS)
    server.files[name] = packed.getvalue()
    assert contents(f"{server.url}/{name}{query}") == contents(f"{server.url}/corpus.txt")


@pytest.mark.parametrize(
    ("prefix", "suffix", "query", "missing"),
    [("", "", "", 404), ("GSM1_Day 1_", ".gz", "?key=a/b", 403)],
)
def test_a_10x_matrix_finds_its_names(server, prefix, suffix, query, missing):
    pack, server.missing = gzip.compress if suffix else bytes, missing
    server.files = {f"run/{prefix}{name}{suffix}": pack(data) for name, data in TENX.items()}
    found = contents(f"{server.url}/run/{prefix.replace(' ', '%20')}matrix.mtx{suffix}{query}")
    assert found == [[[4, 0, 1], [0, 7, 0]], None, ["A", "B", "C"], ["AAC-1", "AAG-1"]]


def test_names_that_are_denied_are_not_passed_over_in_silence(server):
    server.missing = 403
    with pytest.warns(UserWarning, match="denies access"):
        assert files.beside(f"{server.url}/counts.csv", ["genes.tsv"]) is None


def test_an_index_page_is_a_folder_and_another_page_is_refused(server):
    links = "".join(f'<a href="{name}">x</a>' for name in ["../", "?sort=1", *TENX])
    server.files = {f"run/{name}": data for name, data in TENX.items()}
    server.files["run/"] = server.files["view.csv"] = f"<!DOCTYPE html>{links}".encode()
    assert contents(f"{server.url}/run/") == contents(f"{server.url}/run/matrix.mtx")
    assert files.expand_paths([f"{server.url}/run/g*.tsv"]) == [f"{server.url}/run/genes.tsv"]
    with pytest.raises(ValueError, match="is a web page"):
        distmle.read(f"{server.url}/view.csv")


def test_a_missing_aiohttp_is_named_with_its_install_command(server, monkeypatch):
    monkeypatch.setitem(sys.modules, "aiohttp", None)
    with pytest.raises(ValueError, match=r"needs aiohttp.*pip install aiohttp"):
        distmle.read(f"{server.url}/counts.csv")


@pytest.fixture
def site(server):
    """Three folders of two samples each, with a page that lists each folder."""
    server.files["runs/"] = b"<html>" + b"".join(b'<a href="r%d/">x</a>' % n for n in range(3))
    for n in range(3):
        server.files[f"runs/r{n}/"] = b'<pre><a href="../">up</a><a href="a%20b.csv">x</a>'
        server.files[f"runs/r{n}/a b.csv"] = f"id,oak,ash\na{n},4,0\nb{n},1,2\n".encode()
    return server


@pytest.mark.parametrize("pattern", ["runs/*/*.csv", "runs/**/*.csv", "runs/r[0-2]/a b.csv"])
@pytest.mark.parametrize("fault", [503, 403, 404, "cut"])
def test_a_glob_loses_no_folder(site, pattern, fault):
    assert distmle.read(f"{site.url}/{pattern}").X.shape == (6, 2)
    site.fault = lambda number: fault if site.asked[-1][0] == "/runs/r1/" else None
    with pytest.raises(ValueError, match="runs/r1/"):
        distmle.read(f"{site.url}/{pattern}")


def test_a_listing_is_tried_again(site):
    site.fault = lambda number: 503 if site.asked.count(("/runs/r1/", None)) in (1, 2) else None
    assert distmle.read(f"{site.url}/runs/*/*.csv").X.shape == (6, 2)


def test_a_signed_url_is_sent_byte_for_byte(server):
    target = "/counts.csv?X-Credential=a%2Fb%2fc&when=1%3A2+3&sig=x%2By%3D~"
    server.headers["/moved.csv"] = {"Location": target}
    for given in (target, "/moved.csv"):
        server.asked.clear()
        assert distmle.read(server.url + given).X.sum() == 7
        assert {path for path, _ in server.asked} == {target, given}


def test_a_password_reaches_every_file_of_a_glob(site):
    assert distmle.read(site.url.replace("//", "//ann:p%40ss@") + "/runs/*/*.csv").X.shape[0] == 6
    assert {sent for _, sent in site.asked} == {"Basic YW5uOnBAc3M="}


@pytest.mark.parametrize("fault", [None, 403, 404, 503, 400, "cut"])
def test_secrets_are_never_shown(server, fault, capsys, tmp_path):
    url = server.url.replace("//", "//ann:opensesame@") + "/counts.csv?dl=1&sig=abracadabra"
    server.fault = lambda number: fault
    status = main(["compare", url, "--json"])
    shown = "".join(capsys.readouterr())
    try:
        shown += repr(distmle.read(url))
    except ValueError as error:
        shown += "".join(traceback.format_exception(error))
    assert (status == 0) == (fault is None)
    assert "ann:hidden@" in shown
    assert not re.search("opensesame|abracadabra", shown)
    assert all(path.endswith("?dl=1&sig=abracadabra") for path, _ in server.asked)


def test_retry_after_may_be_a_date(server):
    later = email.utils.formatdate(time.time() + 3600, usegmt=True)
    server.headers["/counts.csv"], server.fault = {"Retry-After": later}, lambda number: 503
    with pytest.raises(ValueError, match=r"503.*wait (359\d|3600) s"):
        distmle.read(f"{server.url}/counts.csv")
