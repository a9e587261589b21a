import openpyxl
import pytest

import distmle
from tests.io.collected import cells, says

EXPECTED = {"a": {"x": 1, "y": 3}, "b": {"x": 2, "y": 4}}


@pytest.mark.parametrize(
    "contents",
    [
        "gene,a,b,Length\nx,1,2,900\ny,3,4,800\n",
        "gene,End,a,Start,b\nx,900,1,100,2\ny,800,3,300,4\n",
        ",strand,chr,end,start,a,b\nx,+,1,900,100,1,2\ny,-,X,800,300,3,4\n",
        "gene,gene_length,a,a_TPM,b,b_TPM\nx,900,1,0.5,2,0.5\ny,800,3,0.5,4,0.5\n",
        "name,taxonomy_lvl,a.bracken_num,a.bracken_frac,b_num,b_frac\nx,S,1,.2,2,.3\ny,S,3,.8,4,.7\n",
    ],
)
def test_what_describes_a_feature_is_no_sample(write, contents):
    assert cells(distmle.read(write("t.csv", contents))) == EXPECTED


def test_the_same_headings_can_be_words_or_samples(write):
    assert distmle.read(write("t.csv", "doc,end,length,start\nd,1,2,3\ne,4,0,1\n")).X.shape == (
        2,
        3,
    )
    assert distmle.read(write("t.csv", "gene,start,end\nx,1,2\ny,4,3\n")).X.shape == (2, 2)


def test_peaks_are_named_by_their_place(write):
    data = distmle.read(write("t.csv", "chr,start,end,a\nchr1,5,90,1\nchr1,100,200,2\n"))
    assert cells(data) == {"a": {"chr1:5-90": 1, "chr1:100-200": 2}}


@pytest.mark.parametrize(
    ("samples", "features"),
    [
        (["GSM100001", "GSM100002"], ["x", "y", "z"]),
        (["p1_AAACCTGAGTTACGCA", "p1_CCGATTAGGCATTCAG"], ["x", "y", "z"]),
        (["AAACCTGAGTTA", "CCGATTAGGCAT"], ["x", "y", "z"]),
        (["a", "b"], ["chr1:5-90", "chr1:100-200", "chrX:1-9"]),
        (["a", "b"], ["Xkr4", "Gm1", "Sox17"]),
        (["a", "b"], [letter * 32 for letter in "abc"]),
    ],
)
def test_names_show_which_way_a_table_lies(write, samples, features):
    rows = [["", *features], [samples[0], 1, 2, 3], [samples[1], 4, 5, 6]]
    for table in (rows, zip(*rows, strict=True)):
        data = distmle.read(write("t.tsv", table))
        assert data.sample_ids.tolist() == samples
        assert not says(data, "nothing in it says")


def test_symbols_are_numbered_but_repeated_ids_and_labels_refused(write):
    data = distmle.read(write("t.csv", "cell,TP53,CD4,TP53\na,1,2,3\n"))
    assert data.feature_names.tolist() == ["TP53", "CD4", "TP53-1"]
    for names in (["OTU1", "OTU2", "OTU3", "OTU1"], ["oak", "ash"] * 2):
        with pytest.raises(ValueError, match="duplicate feature name"):
            distmle.read(write("t.tsv", [("species", "a"), *((name, 1) for name in names)]))


def test_a_hidden_sheet_is_read_only_by_name(tmp_path):
    book = openpyxl.Workbook()
    for sheet, count in ((book.active, 9), (book.create_sheet("New"), 1)):
        sheet.append(["id", "x", "y"])
        sheet.append(["a", count, 2])
    book.active = 1
    book["Sheet"].sheet_state = "hidden"
    book.save(path := tmp_path / "t.xlsx")
    assert [distmle.read(path, layer=name).X.sum() for name in (None, "Sheet")] == [3, 11]
