"""Rows are scored in pieces where there are many classes, with the same answers."""

import numpy as np

from distmle.cli import main
from distmle.core.data import batch


def test_pieces_give_the_same_predictions_and_evaluation(tmp_path, capsys, monkeypatch):
    rng, data, model = np.random.default_rng(0), tmp_path / "posts.txt", str(tmp_path / "model")
    words = (" ".join(map("w{}".format, row % 3 + rng.integers(4, size=9))) for row in range(50))
    data.write_text("".join(f"c{row % 3}\t{text}\n" for row, text in enumerate(words)))
    assert main(["train", str(data), "-o", model]) == 0

    def answers():
        capsys.readouterr()
        assert main(["predict", model, str(data), "--top", "2", "--probabilities"]) == 0
        assert main(["evaluate", model, str(data)]) == 0
        return capsys.readouterr().out

    whole = answers()
    monkeypatch.setattr(batch, "SCORES_AT_ONCE", 21)
    assert answers() == whole
