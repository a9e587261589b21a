"""S3, as moto serves it on loopback."""

import os
import sys
from types import SimpleNamespace
from unittest import mock

import fsspec
import pytest

import distmle
from distmle.io.bytes import ranges, retrying
from tests.io.bytes.servers import serving
from tests.io.bytes.test_web import CORPUS, SAMPLES, TENX, WORDS, contents
from tests.io.collected import written

# The AWS libraries warn of their own deprecations.
pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning:(aio)?botocore|moto")
REFUSAL = b"<Error><Code>%s</Code><Message>Refused</Message></Error>"


@pytest.fixture(scope="module")
def running():
    from moto.server import create_backend_app
    from werkzeug.serving import WSGIRequestHandler, make_server

    store, moto = SimpleNamespace(sent=0, fault=lambda request: None), create_backend_app("s3")

    def application(request, respond):
        if fault := store.fault(request):
            respond(fault, [("Content-Type", "application/xml")])
            return [] if request["REQUEST_METHOD"] == "HEAD" else [REFUSAL % fault[4:].encode()]
        body = b"".join(moto(request, respond))
        store.sent += len(body)
        return [body]

    quiet = type("Quiet", (WSGIRequestHandler,), {"log": lambda *arguments: None})
    server = make_server("127.0.0.1", 0, application, threaded=True, request_handler=quiet)
    settings = {
        "key": "dummy",
        "secret": "dummy",
        "endpoint_url": f"http://127.0.0.1:{server.port}",
        "client_kwargs": {"region_name": "eu-west-1"},
        "config_kwargs": {"retries": {"total_max_attempts": 1}, "proxies": {}},
    }
    isolated = {name: value for name, value in os.environ.items() if not name.startswith("AWS_")}
    isolated |= dict.fromkeys(["AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE"], os.devnull)
    with (
        serving(server),
        mock.patch.dict(os.environ, isolated | {"AWS_EC2_METADATA_DISABLED": "true"}, clear=True),
        mock.patch.dict(fsspec.config.conf, s3=settings),
    ):
        store.writer = fsspec.filesystem("s3", skip_instance_cache=True)
        store.writer.mkdir("bucket")
        store.writer.pipe({f"bucket/{name}": data for name, data in SAMPLES.items()})
        yield store


@pytest.fixture
def store(running, monkeypatch):
    monkeypatch.setattr(retrying, "FIRST_WAIT", 0.001)
    running.sent, running.fault = 0, lambda request: None
    return running


@pytest.mark.parametrize("name", SAMPLES)
def test_a_store_gives_what_the_disk_gives(store, tmp_path, name):
    expected = contents(written(tmp_path / name, SAMPLES[name]))
    assert contents(f"s3://bucket/{name}", block_size=20_000) == expected


def test_a_corpus_too_large_to_keep_is_downloaded_once_a_pass(store, monkeypatch):
    monkeypatch.setattr(ranges, "KEPT_BYTES", 2**20)
    monkeypatch.setattr(ranges, "_chunks", ranges.Recent(2**20, len))
    store.writer.pipe("bucket/big.txt", CORPUS * 60)
    assert distmle.read("s3://bucket/big.txt").X.sum() == 60 * WORDS.size
    assert 1.5 < store.sent / len(CORPUS * 60) < 2 * 1.25


def test_a_10x_matrix_finds_its_names_also_where_listing_is_denied(store):
    store.writer.pipe({f"bucket/run/{name}": data for name, data in TENX.items()})
    expected = [[[4, 0, 1], [0, 7, 0]], None, ["A", "B", "C"], ["AAC-1", "AAG-1"]]
    assert contents("s3://bucket/run") == contents("s3://bucket/run/matrix.mtx") == expected
    store.fault = lambda request: "list-type" in request["QUERY_STRING"] and "403 AccessDenied"
    assert contents("s3://bucket/run/matrix.mtx") == expected


def test_a_new_reading_sees_new_files(store):
    for count in (1, 2):
        store.writer.pipe(f"bucket/shards/{count}.txt", CORPUS)
        assert distmle.read("s3://bucket/shards/*.txt").X.shape[0] == count * len(WORDS)


def test_every_other_request_may_fail(store):
    expected, turns = contents("s3://bucket/corpus.txt"), iter(range(1, 1000))
    store.fault = lambda request: next(turns) % 2 and "503 ServiceUnavailable"
    assert contents("s3://bucket/corpus.txt") == expected


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (None, "s3://bucket/gone.txt does not exist"),
        ("403 AccessDenied", "s3://bucket/gone.txt: access is denied"),
        ("503 ServiceUnavailable", "503 Service Unavailable .tried 6 times"),
    ],
)
def test_a_failure_is_named(store, fault, message):
    store.fault = lambda request: fault
    with pytest.raises(ValueError, match=message):
        distmle.read("s3://bucket/gone.txt")


def test_a_missing_s3fs_is_named_with_its_install_command(store, monkeypatch):
    monkeypatch.setitem(sys.modules, "s3fs", None)
    with pytest.raises(ValueError, match=r"needs s3fs.*pip install s3fs"):
        distmle.read("zip://a.csv::s3://bucket/x.zip")
