"""Rows drawn from known mixtures, with NumPy alone."""

import numpy as np

ALPHAS = np.array([[12, 3, 2, 1, 1, 1.0], [2, 2, 30, 4, 1, 1], [1, 2, 1, 1, 2, 8]])
WEIGHTS = np.array([0.5, 0.3, 0.2])


def drawn(n_rows=150, alphas=ALPHAS, weights=WEIGHTS, totals=(30, 200), seed=0):
    """Return rows of a Dirichlet-multinomial mixture, and the component of each."""
    rng = np.random.default_rng(seed)
    labels = rng.choice(len(alphas), n_rows, p=weights)
    shares = np.array([rng.dirichlet(alphas[label]) for label in labels])
    return rng.multinomial(rng.integers(*totals, n_rows), shares), labels


def documents(n_rows=300, k=4, n_words=600, length=14, own=0.5, seed=0):
    """Return short documents, in which a share ``own`` of the words is of the topic."""
    rng = np.random.default_rng(seed)
    topics = own * rng.dirichlet(np.full(n_words, 0.08), k) + (1 - own) / n_words
    labels = np.arange(n_rows) % k
    return rng.multinomial(length, topics[labels]), labels
