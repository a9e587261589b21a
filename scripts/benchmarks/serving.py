"""A trained classifier at work on a few documents."""

import os
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path

from sklearn.feature_extraction.text import CountVectorizer
from sklearn.naive_bayes import MultinomialNB
from sklearn.pipeline import make_pipeline

import distmle
from benchmarks.measure import Row, agree, medians

IMPORTS = "import numpy, scipy.sparse"


def serving(data: Path, folder: Path) -> Iterator[Row]:
    def documents(part: str) -> list[tuple[str, ...]]:
        lines = (data / f"paper/{part}/20ng-{part}-stemmed.txt").read_text().splitlines()
        return list(zip(*(line.split("\t") for line in lines), strict=True))

    (labels, texts), (_, new) = documents("train"), documents("test")
    ours = distmle.CountClassifier().fit(texts, labels)
    peer = make_pipeline(CountVectorizer(), MultinomialNB(alpha=0.1)).fit(texts, labels)
    agree((ours.predict(new) == peer.predict(new)).mean() > 0.8, "the labels of raw texts")
    vectorizer, model, one = peer[0], peer[1], [new[0]]
    calls = (lambda: ours.predict(one), lambda: model.predict(vectorizer.transform(one)))
    times = medians(*calls, repeats=200)
    yield Row("One raw document, 20 Newsgroups", "CountVectorizer + MultinomialNB", *times, 1)

    pairs = distmle.CountClassifier(ngrams=2).fit(texts, labels)
    times = medians(lambda: pairs.explain(one), lambda: ours.explain(one), repeats=50)
    yield Row("`explain` of one document, with pairs of words", "without them", *times, 3)

    ten = new[:: len(new) // 10][:10]
    distmle.save(ours, folder / "serving.model")
    (folder / "ten.txt").write_text("\n".join(ten))
    # Both get bytecode, as an installed package has; the run that writes it is not counted.
    cached = {"PYTHONDONTWRITEBYTECODE": "", "PYTHONPYCACHEPREFIX": str(folder / "bytecode")}

    def python(*words: object) -> str:
        command, environment = [sys.executable, *map(str, words)], os.environ | cached
        return subprocess.run(
            command, env=environment, capture_output=True, check=True
        ).stdout.decode()

    predict = ("-m", "distmle", "predict", folder / "serving.model", folder / "ten.txt")
    found = [line.split(",")[1] for line in python(*predict).splitlines()[1:]]
    agree(found == ours.predict(ten).tolist(), "the labels of ten documents")
    times = medians(lambda: python(*predict), lambda: python("-c", IMPORTS), repeats=7)
    yield Row("`distmle predict`, ten documents, whole process", f"`{IMPORTS}`", *times, 2)


SECTIONS = (serving,)
