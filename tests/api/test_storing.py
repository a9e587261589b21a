import contextlib
import json
import pickle
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import distmle
from distmle import CountClassifier
from tests.oracles import overdispersed

X, y = overdispersed()
FRAME = pd.DataFrame(X, columns=["007", "=a", "née", "a\tb", "array", "", "\U0001f9ec"])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "model"


def round_trip(value, path):
    distmle.save(value, path)
    return distmle.load(path)


@pytest.mark.parametrize("labels", [y, y > 0, y * 1.0, np.array(["1.10", "NA", "é"])[y]])
@pytest.mark.parametrize("model", ["multinomial", "dm", "blm"])
def test_a_classifier_comes_back_whole_and_can_learn_on(model, labels, path):
    clf = CountClassifier(model, reference="née").fit(FRAME[:40], labels[:40])
    loaded = round_trip(clf, path)
    assert loaded.get_params() == clf.get_params()
    assert loaded.classes_.dtype == clf.classes_.dtype
    assert list(loaded.feature_names_in_) == list(FRAME)
    assert repr(loaded.fits_) == repr(clf.fits_)
    np.testing.assert_array_equal(loaded.predict_log_proba(X), clf.predict_log_proba(X))
    loaded.partial_fit(FRAME[40:], labels[40:])
    np.testing.assert_array_equal(loaded.predict_proba(X), clf.fit(FRAME, labels).predict_proba(X))


@pytest.mark.parametrize("rows", [X, [[5, 5]] * 4, [[5, 0], [0, 5]], [[0, 0]]])
@pytest.mark.parametrize("model", ["multinomial", "dm", "blm"])
def test_fits_come_back_from_any_backend(rows, model, place, path):
    fit = distmle.fit(place.integers(rows), model)
    loaded = round_trip(fit, path)
    assert repr(loaded) == repr(fit)
    np.testing.assert_array_equal(loaded.distribution.logpmf(rows), fit.distribution.logpmf(rows))


def test_saved_summaries_merge(path):
    monday = round_trip(distmle.summarize(FRAME[:25], y[:25]), path)
    assert monday + distmle.summarize(FRAME[25:], y[25:]) == distmle.summarize(FRAME, y)


def test_every_truncation_and_flipped_byte_is_reported_or_harmless(path):
    summary = distmle.summarize(X[:3])
    distmle.save(summary, path)
    whole = path.read_bytes()
    for at in range(2, len(whole)):
        path.write_bytes(whole[:at])
        with pytest.raises(ValueError, match="truncated or damaged"):
            distmle.load(path)
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 0x41]) + whole[at + 1 :])
        with contextlib.suppress(ValueError):
            assert distmle.load(path) == summary


def test_foreign_files_are_refused_and_never_unpickled(path, tmp_path):
    class Trap:
        def __reduce__(self):
            return Path.touch, (tmp_path / "unpickled",)

    np.savez(tmp_path / "arrays.npz", X=X)
    for contents in (b"", b"a,b\n", pickle.dumps(Trap()), (tmp_path / "arrays.npz").read_bytes()):
        path.write_bytes(contents)
        with pytest.raises(ValueError, match="not a distmle file"):
            distmle.load(path)
    assert not (tmp_path / "unpickled").exists()
    with pytest.raises(ValueError, match=r"cannot read .*absent"):
        distmle.load(tmp_path / "absent")


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda header: header.update(version=4), "newer distmle"),
        (lambda header: header["content"]["summary"].update(n_features=3), "out of range"),
        (lambda header: header["content"].pop("scorer"), "damaged"),
    ],
)
def test_newer_and_inconsistent_files_are_refused(edit, message, path):
    distmle.save(CountClassifier().fit(X, y), path)
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    header = json.loads(members["distmle.json"])
    edit(header)
    with zipfile.ZipFile(path, "w") as archive:
        for name, contents in {**members, "distmle.json": json.dumps(header)}.items():
            archive.writestr(name, contents)
    with pytest.raises(ValueError, match=message):
        distmle.load(path)


def test_a_failed_save_leaves_the_old_file(path, monkeypatch):
    path.write_bytes(b"old")
    for value, message in ((CountClassifier(), "not fitted"), ([1], "not a list")):
        with pytest.raises(ValueError, match=message):
            distmle.save(value, path)

    def full_disk(descriptor):
        raise OSError("No space left on device")

    monkeypatch.setattr("os.fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        distmle.save(distmle.summarize(X), path)
    assert [file.read_bytes() for file in path.parent.iterdir()] == [b"old"]
