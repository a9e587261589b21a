import json
import tracemalloc
import zipfile
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import distmle

FILES = sorted((Path(__file__).parents[2] / "fixtures").glob("format-*/*.distmle"))
VALUES = st.sampled_from(
    [None, True, -1, 0, 1, 2, 10**12, 10**400, 0.5, "", "dm", [], [0], [[]], {}, {"float": "nan"}]
)


def members_of(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def write(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        for name, contents in members.items():
            archive.writestr(name, contents)


def places(tree):
    for key in tree if isinstance(tree, dict) else range(len(tree)):
        yield tree, key
        if isinstance(tree[key], dict | list):
            yield from places(tree[key])


@settings(max_examples=400)
@given(st.sampled_from(FILES), st.integers(0, 10**6), VALUES, st.sampled_from("sssdb"))
def test_any_file_loads_or_is_refused(tmp_path, source, at, value, change):
    members = members_of(source)
    header = json.loads(members["distmle.json"])
    every = list(places(header))
    holder, key = every[at % len(every)]
    if change == "s":
        holder[key] = value
    elif change == "d":
        del holder[key]
    else:
        numbers = bytearray(members["integers"])
        numbers[at % len(numbers)] ^= 0x80
        members["integers"] = bytes(numbers)
    write(path := tmp_path / "model", members | {"distmle.json": json.dumps(header)})
    try:
        outcome = type(distmle.load(path)).__module__
    except ValueError as error:
        outcome = str(error)
    assert outcome.startswith(("distmle.api.", str(path)))


@pytest.mark.parametrize(
    ("name", "filling", "message"),
    [("floats", b"\0", "but its header declares"), ("distmle.json", b" ", "header expands to")],
)
def test_a_member_that_inflates_is_not_read(name, filling, message, tmp_path):
    members = members_of(FILES[0])
    write(tmp_path / "model", members | {name: members[name] + filling * 2**27})
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=message):
            distmle.load(tmp_path / "model")
        assert tracemalloc.get_traced_memory()[1] < 2**24
    finally:
        tracemalloc.stop()
