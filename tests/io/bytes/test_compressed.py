import bz2
import gzip
import lzma
import random
import uuid

import pytest

from distmle.io.bytes import files, inflating
from tests.io.collected import written

DATA = bytes(random.Random(0).choices(b"abc \n", k=300_000)) + bytes(20_000)


@pytest.fixture(autouse=True)
def small_strides(monkeypatch):
    monkeypatch.setattr(inflating, "STRIDE", 1000)
    monkeypatch.setattr(inflating, "POINTS", 16)


def in_members(data):
    parts = [data[:5000], b"", data[5000:77_777], data[77_777:]]
    return b"\0\0".join(map(gzip.compress, parts)) + b"\0"


@pytest.mark.parametrize("compress", [gzip.compress, in_members, bz2.compress, lzma.compress])
def test_ranges_in_any_order_equal_slices(tmp_path, compress):
    path, version = str(written(tmp_path / "x", compress(DATA))), uuid.uuid4().hex
    rng = random.Random(1)
    for start in [*rng.choices(range(len(DATA)), k=200), 0, 5000, len(DATA) - 1]:
        stop = start + rng.randrange(9000)
        assert inflating.read_range(path, len(DATA), version, start, stop) == DATA[start:stop]


def test_gzip_is_not_read_from_its_start_for_every_range(tmp_path, monkeypatch):
    path, version = str(written(tmp_path / "x", gzip.compress(DATA))), uuid.uuid4().hex
    strides, remember = [], inflating.Points._remember

    def counted(self, point, *state):
        strides.append(point)
        remember(self, point, *state)
        assert len(self._points) <= 2 * inflating.POINTS

    monkeypatch.setattr(inflating.Points, "_remember", counted)
    monkeypatch.setattr(files, "open_binary", None)
    for start in reversed(range(0, len(DATA), 4000)):
        inflating.read_range(path, len(DATA), version, start, start + 4000)
    assert 320 <= len(strides) <= 4 * 320  # from the start each time, it would be 40 * 320
