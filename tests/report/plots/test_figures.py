from xml.etree import ElementTree

import matplotlib
import pytest

from distmle.report.plots.figures import figure, plain


@pytest.mark.parametrize("label", [r"$\nonsense{$", "$5 to $10", "<b>&", "_x", "数", r"a\$b$"])
def test_labels_are_drawn_as_written(tmp_path, label):
    path = tmp_path / "plot.svg"
    with matplotlib.rc_context({"svg.fonttype": "none"}), figure(path, (3, 2)) as drawing:
        axes = drawing.subplots()
        axes.plot([1, 2], label=plain(label))
        axes.legend()
    assert label in [text.strip() for text in ElementTree.parse(path).getroot().itertext()]


def test_an_unknown_ending_is_refused(tmp_path):
    with pytest.raises(ValueError, match=r"\.png"), figure(tmp_path / "plot.txt", (3, 2)):
        pass
