import numpy as np
import pandas
import pytest
from sklearn.metrics import normalized_mutual_info_score

import distmle
from tests.mixtures import drawn

X, Y = drawn(90)


@pytest.fixture
def table(tmp_path):
    frame = pandas.DataFrame(X, [f"s{i}" for i in range(90)], ["=oak", *"bcdef"])
    frame.assign(site=np.array(list("xyz"))[Y]).rename_axis("sample").to_csv(tmp_path / "t.csv")
    return "t.csv", "--label-column", "site"


def test_the_outputs_agree_with_python_and_with_predict(cli, table, tmp_path):
    files = ("-o", "c.csv", "--probabilities", "--save", "m", "--plot", "c.svg")
    found = cli("cluster", *table, "-k", "2..4", "--starts", 2, *files, "--json").json
    mix = distmle.CountMixture(range(2, 5), n_init=2).fit(X)
    assert (found["k"], [each["k"] for each in found["criteria"]]) == (3, [2, 3, 4])
    assert found["log_likelihood"] == pytest.approx(mix.log_likelihood_)
    expected = normalized_mutual_info_score(Y, mix.labels_)
    assert found["labels"]["normalised_mutual_information"] == pytest.approx(expected)
    written = pandas.read_csv("c.csv", index_col="id")
    assert written.cluster.to_dict() == {f"s{i}": label for i, label in enumerate(mix.labels_)}
    np.testing.assert_allclose(written[["p_0", "p_1", "p_2"]], mix.predict_proba(X), atol=1e-6)
    predicted = cli("predict", "m", *table, "--json").json["predictions"]
    assert [int(row["label"]) for row in predicted] == mix.labels_.tolist()
    assert cli("inspect", "m", "--top", 6, "--json").json["clusters"] == found["clusters"]
    assert (tmp_path / "c.svg").read_text().count("<image") >= 1


def test_text_is_clustered_and_its_labels_compared(cli, corpus):
    result = cli("cluster", "train.txt", "-k", 3, "--model", "gdm", "--depth", 2, "--starts", 1)
    assert "of depth 2: 3 clusters of 120 samples" in result.out
    assert "Agreement with the labels" in result.out


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["-k", "5..2"], "not auto, a number"),
        (["-k", "91"], "91 clusters need as many rows"),
        (["-o", "same", "--save", "same"], "different files"),
        (["-o", "t.csv"], "overwrite the input"),
        (["--plot", "p.txt"], "end its name in"),
        (["--probabilities"], "so give that too"),
    ],
)
def test_refusals(cli, table, words, message):
    assert message in cli("cluster", *table, *words).refusal


def test_a_saved_mixture_remembers_its_layer(cli):
    anndata = pytest.importorskip("anndata")
    anndata.AnnData(X[::-1].copy(), layers={"counts": X}).write_h5ad("cells.h5ad")
    cli("cluster", "cells.h5ad", "--layer", "counts", "-k", 3, "-o", "c.csv", "--save", "m")
    cli("predict", "m", "cells.h5ad", "-o", "p.csv")
    assert pandas.read_csv("p.csv").label.tolist() == pandas.read_csv("c.csv").cluster.tolist()


def test_a_batch_is_saved_and_used_in_prediction(cli):
    ids, runs = [f"s{i}" for i in range(90)], np.arange(90) % 2
    pandas.DataFrame(
        X * np.where(runs[:, None], [1, 9, 1, 9, 1, 1], 1), ids, list("abcdef")
    ).to_csv("t.csv")
    pandas.DataFrame({"run": runs, "site": np.array(list("xyz"))[Y]}, ids).to_csv("s.csv")
    study = ("t.csv", "--metadata", "s.csv")
    found = cli(
        "cluster",
        *study,
        "-k",
        3,
        "--starts",
        2,
        "--batch",
        "run",
        "-o",
        "c.csv",
        "--save",
        "m",
        "--json",
    ).json
    assert (list(found["columns_followed"]), list(found["batches"])) == (["site"], ["0", "1"])
    written = pandas.read_csv("c.csv")
    assert list(written) == ["id", "cluster", "probability", "stability"]
    cli("predict", "m", *study, "--batch", "run", "-o", "p.csv")
    np.testing.assert_allclose(pandas.read_csv("p.csv").probability, written.probability, atol=1e-5)
