"""The discriminative fit beside a linear SVM."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.pipeline import make_pipeline
from sklearn.svm import LinearSVC

import distmle
from benchmarks.measure import Row, agree, corpus, medians


def discriminative(data: Path, _: Path) -> Iterator[Row]:
    X, y, X_test = corpus(data, "20ng")
    lines = (data / "paper/test/20ng-test-stemmed.txt").read_text().splitlines()
    y_test = np.unique([line.split("\t")[0] for line in lines], return_inverse=True)[1]
    ours = distmle.CountClassifier(objective="discriminative")
    peer = make_pipeline(TfidfTransformer(sublinear_tf=True), LinearSVC(random_state=0))
    seconds = medians(lambda: ours.fit(X, y), lambda: peer.fit(X, y), repeats=3)
    yield Row("Discriminative fit, 20 Newsgroups", "LinearSVC on tf-idf", *seconds, 1.5, "s")
    errors = [100 * (1 - clf.score(X_test, y_test)) for clf in (ours, peer)]
    agree(errors[0] <= errors[1] + 0.3, "the discriminative fit's accuracy beside the SVM's")


SECTIONS = (discriminative,)
