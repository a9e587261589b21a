import numpy as np
import pytest

import distmle
from distmle.core.data.batch import Batch
from distmle.core.data.containers import as_block
from distmle.core.inference import permutations
from distmle.parallel import passes
from distmle.parallel.batches import Batches


@pytest.mark.parametrize("n_rows", [7, 70])
def test_each_value_is_that_of_fitting_the_shuffled_groups(n_rows, monkeypatch):
    monkeypatch.setattr(permutations, "_FIRST_PASS", 4)
    monkeypatch.setattr(permutations, "_ENTRIES_PER_FIT", 60)
    X = distmle.DirichletMultinomial([2, 1, 0.2, 0.1]).rvs(20, n_rows, random_state=0)
    X[2], y = 0, np.arange(n_rows) % 3
    cuts = [slice(0, 2), slice(2, 3), slice(3, n_rows)]
    batches = Batches([Batch(as_block(X[cut]), y[cut]) for cut in cuts], 4, labelled=True)
    summary = passes.summarize_batches(batches, ())
    copies = permutations.copies_by_batch(batches)
    values = list(permutations.shuffled_log_likelihoods(batches, copies, summary, 5, 14, None))
    expected = []
    for number in range(14):
        [labels] = permutations.LabelShuffle(tuple(np.bincount(y)), (5, number)).runs(0, n_rows)
        expected.append(sum(distmle.fit(X[labels == g]).log_likelihood for g in range(3)))
    np.testing.assert_allclose(values, expected, rtol=1e-10)
