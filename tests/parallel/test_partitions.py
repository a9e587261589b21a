"""Classes are summarised and solved apart, and the result is that of one process."""

import gc
import os
import pickle
from collections import Counter

import dask.array as da
import numpy as np
import psutil
import pytest
from dask.utils import key_split
from distributed import get_task_stream

import distmle
from distmle.api.learner import Learner
from distmle.api.storing import load_plain
from distmle.core.data.batch import Batch
from distmle.core.data.containers import as_block
from distmle.core.data.lazy import LazyList
from distmle.core.data.summary import summarize_block
from distmle.io.model_file import container
from distmle.parallel import execute, graphs, packing, passes
from distmle.parallel.batches import Batches
from distmle.parallel.spool import spooled, spooling

rng = np.random.default_rng(0)
X = rng.negative_binomial(0.5, 0.1, (260, 30))
y = np.array([f"class {row % 13}" for row in range(len(X))])
X[np.isin(y, ["class 3", "class 7"])] = 0
WEIGHTS = rng.choice([0, 0.5, 1, 300], len(X))


def batches(lazy, weights=None):
    cuts = np.array_split(np.arange(len(X)), 10 if lazy else 1)
    whole = Batch(as_block(X), y, weights)
    parts = [whole.take_rows(rows) for rows in cuts]
    return Batches(graphs.share_each(parts) if lazy else parts, X.shape[1], labelled=True)


def assert_alike(found, expected):
    assert distmle.CountSummary(found.summary) == distmle.CountSummary(expected.summary)
    for ours, theirs in zip(found.fits, expected.fits, strict=True):
        assert ours.log_likelihood == pytest.approx(theirs.log_likelihood, rel=1e-12)
    scores = [each.scorer.log_proba(as_block(X)) for each in (found, expected)]
    np.testing.assert_allclose(*scores, rtol=1e-7, atol=1e-9)


@pytest.mark.parametrize("scale", [1, 300, 2**33])
@pytest.mark.parametrize("weights", [None, WEIGHTS, WEIGHTS * 2**33])
def test_packing_loses_nothing(weights, scale):
    summary = summarize_block(as_block(scale * X), y, weights, (3,), (0, 5), True)
    for part in summary.parts:
        again = packing.unpack(packing.pack(part))
        for name in ("cells", "row_totals", "remainders"):
            for key, array in vars(getattr(part, name)).items():
                np.testing.assert_array_equal(vars(getattr(again, name))[key], array, strict=True)


@pytest.mark.parametrize(("most", "expected"), [(1000, {12}), (2, range(3, 12))])
def test_each_class_is_a_task_up_to_a_limit(client, most, expected, monkeypatch):
    monkeypatch.setattr(passes, "MOST_TASKS", most)
    with get_task_stream(client) as stream:
        found = distmle.CountClassifier().fit(da.from_array(X, (26, 30)), y)
    # The two classes without counts share a fit.
    assert Counter(key_split(task["key"]) for task in stream.data)["solve-class"] in expected
    in_memory = distmle.CountClassifier().fit(X, y)
    assert found.summary_ == in_memory.summary_
    again = pickle.loads(pickle.dumps(found))
    np.testing.assert_allclose(again.predict_proba(X), in_memory.predict_proba(X), atol=1e-9)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"model": "blm", "reference": 4, "smoothing": "laplace"},
        {"model": "gdm", "depth": 3},
        {"model": "multinomial", "novelty_share": 0.1},
    ],
    ids=str,
)
def test_a_model_that_stays_on_disk_is_the_same(client, settings, tmp_path, monkeypatch):
    monkeypatch.setattr(container, "LARGEST_HELD", 0)
    expected = Learner(**settings).train(batches(False, WEIGHTS))
    with spooling():
        trained = Learner(**settings).train(batches(True, WEIGHTS))
        distmle.save(trained, tmp_path / "model")
        loaded = load_plain(tmp_path / "model")[1]
    for each in (trained, loaded):
        assert all(
            isinstance(held, LazyList)
            for held in (each.summary.parts, each.fits, each.scorer.own_values)
        )
    assert_alike(load_plain(tmp_path / "model")[1], expected)
    task = graphs.task(
        type(loaded.scorer).log_proba, graphs.share(loaded.scorer), graphs.share(as_block(X))
    )
    np.testing.assert_allclose(
        execute.compute([task], "")[0], loaded.scorer.log_proba(as_block(X)), atol=1e-9
    )


def test_a_spool_goes_with_its_owner_and_is_not_sent_to_other_machines(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    with spooling():
        items = spooled(iter(["a", {"b": 2}]))
    nearby = pickle.loads(pickle.dumps(items))
    assert list(nearby) == ["a", {"b": 2}]
    monkeypatch.setattr(execute, "workers_are_local", lambda: False)
    afar = pickle.dumps(items)
    del nearby
    assert len(list(tmp_path.iterdir())) == 1
    del items
    gc.collect()
    assert not list(tmp_path.iterdir())
    assert pickle.loads(afar) == ("a", {"b": 2})


def test_partitions_that_are_lost_before_solving_are_made_again(client, monkeypatch):
    fit_each_class = passes.fit_each_class

    def after_a_death(summary, *arguments):
        [holder] = client.who_has([summary.parts.homes[0]]).values()
        psutil.Process(client.run(os.getpid)[holder[0]]).kill()
        return fit_each_class(summary, *arguments)

    expected = Learner().train(batches(False))
    monkeypatch.setattr(passes, "fit_each_class", after_a_death)
    assert_alike(Learner().train(batches(True)), expected)
