import csv

import numpy as np
import pytest
from sklearn.feature_extraction.text import CountVectorizer
from studies import gold_standard

import distmle

TEXT = """ação saúde educação notícias serviços ciências você português não coração avô avó é à
casa escola jogo bola livro rede loja preço mundo cidade tempo vida"""
WORDS = TEXT.split()
LABELS = ("01_serviços", "02_saúde", "03_lazer")


def write_cade(folder, encoding="latin-1"):
    """Write a small stand-in for Cade12, and return the labels and texts of its two parts."""
    rng = np.random.default_rng(0)
    means = rng.dirichlet(np.full(len(WORDS), 5.0), len(LABELS))
    parts = []
    for path, extra in zip(gold_standard.corpus_files(folder, "cade"), ("", " água"), strict=True):
        classes = rng.choice(3, 90, p=[0.6, 0.3, 0.1])
        texts = [" ".join(rng.choice(WORDS, 20, p=rng.dirichlet(9 * means[c]))) for c in classes]
        parts.append((np.array(LABELS)[classes], ["", *(text + extra for text in texts[1:])]))
        path.parent.mkdir()
        path.write_text("".join(f"{y}\t{x}\n" for y, x in zip(*parts[-1], strict=True)), encoding)
    return parts


@pytest.mark.filterwarnings("ignore:the estimate|Newton's method stopped")
def test_a_latin_1_corpus_gives_what_the_estimator_gives(tmp_path, script):
    (y, texts), (truth, test_texts) = write_cade(tmp_path)
    status, out, err = script("gold_standard.py", "--data", tmp_path, "-o", tmp_path / "table.csv")
    assert status == 0
    assert "Cade12: 90 test documents" in out
    assert "left out: 20 Newsgroups, Reuters R8, WebKB" in err
    with open(tmp_path / "table.csv") as file:
        rows = {(r["model"], r["rule"], r["method"]): r for r in csv.DictReader(file)}
    assert len(rows) == 17
    assert rows["multinomial", "naive_bayes", ""]["published_f1"] == "57.9"
    assert rows["blm", "marginal", "approximate"]["published_accuracy"] == "85.8"

    words = CountVectorizer(analyzer=str.split).fit(texts + test_texts)
    for (model, rule, method), row in rows.items():
        clf = distmle.CountClassifier(model, rule, "laplace", "uniform", method or "histogram")
        predicted = clf.fit(words.transform(texts), y).predict(words.transform(test_texts))
        against_rest = [(predicted == label) == (truth == label) for label in LABELS]
        assert float(row["f1"]) == pytest.approx(100 * np.mean(predicted == truth))
        assert float(row["accuracy"]) == pytest.approx(100 * np.mean(against_rest))
        log_likelihood = sum(fit.log_likelihood for fit in clf.fits_)
        assert float(row["log_likelihood"]) == pytest.approx(log_likelihood, rel=1e-10)


@pytest.mark.parametrize("encoding", ["latin-1", "utf-8", "utf-8-sig", "utf-16"])
def test_accents_survive_in_any_encoding(tmp_path, encoding):
    write_cade(tmp_path, encoding)
    assert gold_standard.load_corpus(tmp_path, "cade").training.n_features == len(WORDS) + 1


def test_what_is_missing_is_named(tmp_path, script):
    status, _, err = script("gold_standard.py", "--data", tmp_path)
    assert (status, "holds none of the corpora" in err) == (2, True)
    write_cade(tmp_path)
    test_file = gold_standard.corpus_files(tmp_path, "cade")[1]
    test_file.write_text("04_outros\tcasa bola\n")
    with pytest.raises(ValueError, match=r"has the class '04_outros', which .* lacks"):
        gold_standard.load_corpus(tmp_path, "cade")
    test_file.write_text("casa bola\n")
    with pytest.raises(ValueError, match=r"cade-test-stemmed\.txt has no labels"):
        gold_standard.load_corpus(tmp_path, "cade")
    test_file.unlink()
    with pytest.raises(ValueError, match=r"cade-test-stemmed\.txt is missing"):
        gold_standard.find_corpora(tmp_path)


def test_webkb(data_dir):
    entries = list(
        gold_standard.table_entries(gold_standard.load_corpus(data_dir / "paper", "webkb"))
    )
    for entry in entries:
        if entry.rule == "naive_bayes" and entry.model != "blm":
            published = (entry.published_accuracy, entry.published_f1)
            assert (round(entry.accuracy, 1), round(entry.f1, 1)) == published
        if entry.rule == "marginal":
            assert abs(entry.correct - 1216) <= 3
        assert entry.poor_fits == (4 if entry.method == "approximate" else 0)
