"""How many bytes leave a device: what docs/reference/dask.md lists, and never the counts."""

import array_api_strict as xp
import numpy as np
import pytest

import distmle
from distmle.backends.namespace import Place, to_host
from distmle.core.classification.discriminative import fitting, validation
from distmle.core.data import sample

# Arrays on this device leave it by DLPack or as scalars, and in no other way.
DEVICE = Place.of(xp.asarray(0, device=xp.Device("device1")))
N_ROWS, N_FEATURES = 400, 60
rng = np.random.default_rng(0)
y = np.arange(N_ROWS) % 2
SHARES = rng.dirichlet(np.full(N_FEATURES, 20.0), 2)
X = rng.multinomial(300, [rng.dirichlet(400 * SHARES[label]) for label in y])


@pytest.fixture
def crossed(monkeypatch):
    """The size in bytes of each array that is copied to the host."""
    sizes, from_dlpack = [], np.from_dlpack

    def counted(array, **options):
        sizes.append((copy := from_dlpack(array, **options)).nbytes)
        return copy

    monkeypatch.setattr(np, "from_dlpack", counted)
    return sizes


def test_a_copy_of_the_counts_would_be_seen(crossed):
    to_host(DEVICE.put(X))
    assert crossed == [X.nbytes]


def classify(counts):
    classifier = distmle.CountClassifier().fit(counts, y)
    return classifier.predict_proba(counts), classifier.explain(counts, 2)


WORK = {
    "fit": lambda counts: distmle.fit(counts, "blm"),
    "classifier": classify,
    "discriminative": lambda counts: distmle.CountClassifier(objective="discriminative").fit(
        counts, y
    ),
    "mixture": lambda counts: distmle.CountMixture(2, n_init=1, random_state=0).fit(counts),
    "unlabelled": lambda counts: distmle.CountClassifier().fit(
        counts[:20, :], y[:20], unlabelled=counts
    ),
    "regression": lambda counts: distmle.regress(counts, "~ y", {"y": y}, permutations=0),
}


@pytest.mark.filterwarnings("ignore:the unlabelled rows were not used")
@pytest.mark.parametrize("name", WORK)
def test_the_counts_stay_on_their_device(name, crossed, monkeypatch):
    monkeypatch.setattr(sample, "SAMPLE_ENTRIES", 2000)  # as if the table were far larger
    monkeypatch.setattr(fitting, "N_PASSES", 1)
    for limit in ("_ENOUGH_HELD_OUT", "_PASSES_PER_PENALTY", "_MOST_STEPS"):
        monkeypatch.setattr(validation, limit, 1)
    WORK[name](DEVICE.put(X))
    # One copy of the non-zeros, as columns and values, would be twice this.
    assert sum(crossed) < 8 * np.count_nonzero(X)


def test_an_order_and_totals_may_be_on_the_device():
    counts, order = X[:30, :6], np.array([4, 0, 2])
    found = distmle.fit(DEVICE.put(counts), "gdm", depth=2, order=DEVICE.put(order))
    expected = distmle.fit(counts, "gdm", depth=2, order=order)
    assert found.log_likelihood == pytest.approx(expected.log_likelihood)
    mixture = distmle.CountMixture(1).fit(counts)
    drawn = mixture.sample(3, totals=DEVICE.put(order), random_state=0)[0]
    np.testing.assert_array_equal(drawn.sum(axis=1), order)
