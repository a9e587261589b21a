import json

import h5py
import pandas as pd
import pytest

import distmle
from tests.io.collected import cells, says

TAXA = [
    ["B", "F", "C", "O", "Lachno", "Clostridium"],
    ["B", "F", "C", "O", "Rumino", "Clostridium"],
    ["B", "F", "C", "O", "Lachno", "Blautia"],
    ["B", "F", "C", "O", "Lachno", "Blautia"],
    ["B", "F", "C", "O", "Lachno", ""],
]
GENERA = {
    "Clostridium (Lachno)": 1,
    "Clostridium (Rumino)": 2,
    "Blautia": 7,
    "unclassified Lachno": 5,
}
RANKS = ["Kingdom", "Phylum", "Class", "Order", "Family", "Genus"]
STYLES = {
    "greengenes": lambda t: ["; ".join(map("{}__{}".format, "kpcofg", t))],
    "silva": lambda t: [";".join(f"D_{i}__{name or 'uncultured'}" for i, name in enumerate(t))],
    "mothur": lambda t: ["".join(f"{name or 'Lachno_unclassified'}(99);" for name in t)],
    "rdp": lambda t: [";".join(["Root", *t])],
    "sintax": lambda t: [",".join(map("{}:{}".format, "dpcofg", t))],
    "columns": lambda t: [name or "NA" for name in t],
}


def otus(write, style="greengenes"):
    header = ["#OTU ID", "a", *(RANKS if style == "columns" else ["taxonomy"])]
    return write(
        "t.tsv", [header, *([f"o{i}", i, *STYLES[style](t)] for i, t in enumerate(TAXA, 1))]
    )


@pytest.mark.parametrize("style", STYLES)
def test_features_are_summed_to_a_rank(write, style):
    data = distmle.read(otus(write, style), rank="Genus")
    assert cells(data) == {"a": GENERA}
    assert data.lineages[2].endswith("f__Lachno; g__Blautia")
    assert cells(distmle.read("t.tsv", rank="family")) == {"a": {"Lachno": 13, "Rumino": 2}}


def test_lineages_follow_their_features(write):
    data = distmle.read(otus(write), max_features=2)
    assert data.lineages.tolist() == [STYLES["greengenes"](t)[0] for t in TAXA[3:]]


def test_new_data_are_summed_to_the_rank_of_a_model(write):
    data = distmle.read(otus(write), features=list(GENERA))
    assert cells(data) == {"a": GENERA}
    assert says(data, "rank of genus")


def test_a_rank_that_is_not_there_is_refused(write):
    with pytest.raises(ValueError, match=r"names no species; it has 'kingdom'.*'genus'"):
        distmle.read(otus(write), rank="species")
    with pytest.raises(ValueError, match="needs a taxonomy"):
        distmle.read(write("t.csv", "id,a,b\nx,1,2\n"), rank="genus")


@pytest.mark.parametrize("version", ["2.0", "2.1"])
def test_the_metadata_of_biom(tmp_path, version):
    with h5py.File(path := tmp_path / "t.biom", "w") as file:
        file["sample/ids"], file["observation/ids"] = ["a"], list("vwxyz")
        for name, array in {"data": range(1, 6), "indices": range(5), "indptr": [0, 5]}.items():
            file[f"sample/matrix/{name}"] = list(array)
        if version == "2.0":
            file["sample/metadata"] = [json.dumps([{"site": "gut"}])]
            file["observation/metadata"] = [json.dumps([{"taxonomy": t} for t in TAXA])]
        else:
            file["sample/metadata/site"], file["observation/metadata/taxonomy"] = ["gut"], TAXA
    data = distmle.read(path, label_column="site", rank="genus")
    assert (cells(data), data.y.tolist()) == ({"a": GENERA}, ["gut"])


def test_a_real_table_keeps_its_total(data_dir):
    data = distmle.read(
        data_dir / "formats/qiime_classic/GP_otu_table_rand_short.txt.gz", rank="phylum"
    )
    assert data.X.sum() == 1_397_640
    assert "Proteobacteria" in data.feature_names


COUNTS = pd.DataFrame({"otu1": [1, 2], "otu2": [3, 4]}, ["a", "b"])


def test_the_taxonomy_of_a_workbook_is_found_by_its_title(tmp_path):
    ranks = pd.DataFrame({"Family": "F", "Genus": ["G", "G"]}, COUNTS.columns)
    for name, title in (("titled.xlsx", "Taxonomy table"), ("untitled.xlsx", "Sheet2")):
        with pd.ExcelWriter(tmp_path / name) as book:
            COUNTS.assign(diet="chow").to_excel(book, sheet_name="Sample info")
            ranks.to_excel(book, sheet_name=title)
    study = distmle.read(COUNTS, taxonomy=tmp_path / "titled.xlsx", rank="genus")
    assert study.to_frame().to_dict() == {"G": {"a": 4, "b": 6}}
    with pytest.raises(ValueError, match="give one the title taxonomy"):
        distmle.read(COUNTS, taxonomy=tmp_path / "untitled.xlsx", rank="genus")


def test_lineages_of_pr2_that_were_cut_short_are_not_read_by_place():
    lineages = dict.fromkeys(COUNTS, "Eukaryota;TSAR;Alveolata;Dinoflagellata;Class;Order;Family")
    with pytest.raises(ValueError, match="no prefixes"):
        distmle.read(COUNTS, taxonomy=lineages, rank="genus")
