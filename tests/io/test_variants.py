"""Variants of the tools' outputs, and honest tables that look like them."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import distmle


@pytest.fixture(autouse=True)
def _here(tmp_path, monkeypatch):
    import dask

    monkeypatch.chdir(tmp_path)
    with dask.config.set(scheduler="synchronous"):
        yield


def tabs(s):
    return s.replace(" ", "\t").replace("~", " ")


def put(name, c):
    Path(name).parent.mkdir(parents=True, exist_ok=True)
    pq.write_table(pa.table(c), name) if isinstance(c, dict) else Path(name).write_text(c)
    return name


def sums(path, **k):
    return distmle.read(path, **k).X.sum(axis=1).tolist()


KR = tabs(
    "~10.00 10 10 U 0 unclassified\n"
    "~90.00 90 0 R 1 root\n"
    "~90.00 90 40 D 2 ~~Bacteria\n"
    "~50.00 50 50 G 561 ~~~~Escherichia\n"
)
MM = "%%MatrixMarket matrix coordinate integer general\n3 2 3\n1 1 5\n2 1 1\n3 2 7\n"
BC, FT = "AAACCCAAGAAACACT-1\nAAACCCAAGAAACCAT-1\n", tabs("E1 A\nE2 B\nE3 C\n")


@pytest.mark.parametrize(
    "head",
    [
        "sample,Bacteroides,Prevotella,f__Lachno,f__Rumino,o__Clostridiales",
        "index,Bacteroides,Prevotella,Blautia,Dorea,f__Lachno",
        "index,ACTB,GAPDH,TP53,B2M,HBA1;HBA2",
    ],
)
def test_real_features_kept(head):
    assert sums(put("t.csv", head + "\ns1,100,200,3,4,5\ns2,50,60,4,2,2\n")) == [312, 118]


@pytest.mark.parametrize("name", ["TPM1_KO", "CPM_1", "LEN"])
def test_real_samples_kept(name):
    assert sums(put("t.csv", f"gene,WT,{name},ctrl\nG1,1,2,3\nG2,3,4,5\nG3,5,6,1\n")) == [9, 12, 9]


def test_kraken_txt_folder():
    put("k/a.txt", KR)
    put("k/b.txt", KR)
    assert sums("k") == [100, 100]


def test_kraken_folder_with_read_output():
    for s in "ab":
        put(f"k/{s}.kreport", KR)
        put(f"k/{s}.kraken", "C\tr1\t561\t150\t561:116\n")
    assert sums("k") == [100, 100]


def test_kraken_and_bracken_reports():
    for s in "ab":
        put(f"k/{s}.kreport", KR)
        put(f"k/{s}_bracken_species.kreport", KR)
    with pytest.raises(ValueError, match="same sample"):
        distmle.read("k")


def test_a_file_left_out_of_a_folder_is_named():
    for s in "ac":
        put(f"h/{s}.txt", tabs("G1 1\nG2 3\n__no_feature 10\n"))
    put("h/b.txt", tabs("G1 1\nG2 3\n"))
    d = distmle.read("h")
    assert any("b.txt" in n for n in d.notes)


def test_percentages_short_first_part():
    put("d/part.0.parquet", {"id": ["a"], "x": [100.0], "z": [0.0]})
    put("d/part.1.parquet", {"id": [*"bcd"], "x": [10.5, 20.5, 30.5], "z": [89.5, 79.5, 69.5]})
    with pytest.raises(ValueError, match="percent"):
        distmle.read("d", round=True)


def test_large_orientation():
    genes = [f"Aa{i}" for i in range(45)] + ["Actb", "Gapdh", "Malat1"]
    put(
        "t.csv",
        ","
        + ",".join(f"cell{j}" for j in range(900))
        + "\n"
        + "".join(g + ",1" * 900 + "\n" for g in genes),
    )
    assert distmle.read("t.csv").X.shape == distmle.read("t.csv", block_size=20000).X.shape


def test_kb_spliced():
    for k in ("spliced", "unspliced"):
        put(f"k/{k}.mtx", MM)
        put(f"k/{k}.barcodes.txt", BC)
        put(f"k/{k}.genes.txt", "A\nB\nC\n")
    assert sums("k", layer="spliced") == [6, 7]
    with pytest.raises(ValueError, match="same cells"):
        distmle.read("k")


def test_raw_and_filtered():
    for k in ("raw", "filtered"):
        put(f"g/GSM1_{k}_matrix.mtx", MM)
        put(f"g/GSM1_{k}_barcodes.tsv", BC)
        put(f"g/GSM1_{k}_features.tsv", FT)
    assert sums("g", layer="filtered") == [6, 7]
    with pytest.raises(ValueError, match="same cells"):
        distmle.read("g")


def test_geo_without_separator():
    put("GSM1_WTbarcodes.tsv", BC)
    put("GSM1_WTfeatures.tsv", FT)
    assert sums(put("GSM1_WTmatrix.mtx", MM)) == [6, 7]


@pytest.mark.parametrize(
    "h",
    [
        "gene_size",
        "union_exon_length",
        "Transcript length (including UTRs and CDS)",
        "start_position",
        "basepairs",
    ],
)
def test_annotation(h):
    assert sums(put("t.csv", f"gene_id,s1,s2,{h}\nG1,1,2,2000\nG2,3,4,1500\nG3,5,6,900\n")) == [
        9,
        12,
    ]


def test_homer():
    assert sums(
        put(
            "t.tsv",
            tabs(
                "Transcript/RepeatID chr start end strand Length Copies s1 s2\n"
                "NM_000001 chr1 100 900 + 800 1 5 6\n"
                "NM_000002 chr1 1000 1900 + 900 1 1 2\n"
            ),
        )
    ) == [6, 8]


def test_q2_renamed_id():
    assert sums(
        put(
            "t.csv",
            "sample-id,d__B;p__F,d__B;p__P,age,year,month\ns1,10,2,30,2008,1\ns2,5,6,44,2009,2\n",
        )
    ) == [12, 11]


def test_humann_through_R():
    assert sums(
        put(
            "t.tsv",
            tabs(
                "id UNMAPPED K00001 K00001.g__A.s__B K00001.unclassified K00002 K00002.g__A.s__B\n"
                "s1 10 10 6 4 3 3\n"
                "s2 20 4 4 0 7 7\n"
            ),
        )
    ) == [13, 11]


def test_possible_nesting_is_noted():
    text = tabs(
        "taxon s1 s2\nk__B 100 50\nk__B;p__F 60 20\nk__B;p__F;g__A 50 10\nk__B;p__P 30 30\n"
    )
    assert any("'k__B' may be a clade" in note for note in distmle.read(put("t.tsv", text)).notes)


def test_lefse():
    assert sums(
        put(
            "t.tsv",
            tabs(
                "id s1 s2\n"
                "Bacteria 100 50\n"
                "Bacteria|Firm 60 20\n"
                "Bacteria|Firm|Bacilli 50 10\n"
                "Bacteria|Proteo 30 30\n"
            ),
        )
    ) == [100, 50]


def test_bracken_xlsx():
    br = tabs(
        "name taxonomy_id taxonomy_lvl kraken_assigned_reads added_reads "
        "new_est_reads fraction_total_reads\n"
        "E 562 S 8 2 10 0.25\n"
        "B 1423 S 25 5 30 0.75\n"
    )
    pd.read_csv(io.StringIO(br), sep="\t").to_excel("b.xlsx", index=False)
    assert sums("b.xlsx") == [40]


def test_parquet_total():
    assert sums(
        put("t.parquet", {"id": [*"abc"], "x": [1, 2, 3], "z": [2, 3, 4], "Total": [3, 5, 7]})
    ) == [
        3,
        5,
        7,
    ]


def test_ncbi_lineage():
    p = "cellular~organisms;Bacteria;Firmicutes;Clostridia;Eubacteriales;Lachnospiraceae;"
    d = distmle.read(
        put("t.tsv", tabs(f"#OTU~ID s1 s2 taxonomy\no1 1 2 {p}Blautia\no2 3 4 {p}Dorea\n")),
        rank="genus",
    )
    assert d.feature_names.tolist() == ["Blautia", "Dorea"]


def test_fasttext_comma():
    d = distmle.read(
        put("t.csv", "__label__a,good film\n__label__b,bad film\n__label__a,fine film\n")
    )
    assert d.y.tolist() == [*"aba"]


@pytest.mark.parametrize("entry", ["31 1.0 2", "31 1 1-2", "31 1 1e"])
def test_scipy_path(entry):
    put(
        "m.mtx",
        "%%MatrixMarket matrix coordinate real general\n31 3 91\n"
        + "".join(f"{i // 3 + 1} {i % 3 + 1} 1\n" for i in range(90))
        + entry
        + "\n",
    )
    both_ways_agree("m.mtx")


@pytest.mark.parametrize("row", ["# end,,,", "z,0x10,1,1"])
def test_arrow_path(row):
    put(
        "t.csv",
        "id,a,b,c\n" + "".join(f"s{i},{i % 7},1,2\n" for i in range(4300)) + row + "\ny,1,1,1\n",
    )
    both_ways_agree("t.csv", 20000, empty_as_zero=True)


def both_ways_agree(path, size=300, **k):
    def got(**more):
        try:
            X = distmle.read(path, **k, **more).X
            return X.shape, int(X.sum())
        except ValueError:
            return "refused"

    assert got() == got(block_size=size)


def test_star_merged():
    assert sums(
        put(
            "t.tsv",
            tabs("gene s1 s2 s3\nN_unmapped 0 0 0\nN_multimapping 5 6 7\nG1 10 20 30\nG2 5 6 7\n"),
        )
    ) == [15, 26, 37]


def test_binary_column():
    assert sums(
        put(
            "t.parquet",
            {"id": [*"abc"], "x": [1, 0, 1], "z": [2, 3, 4], "geometry": [b"\xff\xfe"] * 3},
        )
    ) == [3, 3, 5]


def test_clade_taxid():
    assert sums(
        put(
            "t.tsv",
            tabs(
                "clade_name clade_taxid s1 s2\n"
                "UNKNOWN -1 5 5\n"
                "k__B 2 100 50\n"
                "k__B|p__F 2|1239 60 20\n"
                "k__B|p__P 2|1224 40 30\n"
            ),
        )
    ) == [105, 55]


def test_peaks_with_comments():
    put("p/matrix.mtx", MM)
    put("p/barcodes.tsv", BC)
    put("p/peaks.bed", tabs("#~id=x\n#~ref=y\nchr1 10 20\nchr1 30 40\nchr1 50 60\n"))
    assert sums("p") == [6, 7]


def test_htseq_several_bams():
    assert sums(
        put(
            "t.tsv",
            tabs(
                "0610005C13Rik 1 2\n"
                "0610006L08Rik 3 4\n"
                "Zzz3 5 9\n"
                "__no_feature 10 20\n"
                "__ambiguous 1 1\n"
            ),
        )
    ) == [9, 15]


def test_htseq_several_bams_5s():
    assert sums(
        put("t.tsv", tabs("5S_rRNA 1 2\n7SK 3 4\nZZZ3 5 9\n__no_feature 10 20\n__ambiguous 1 1\n"))
    ) == [9, 15]


def test_tmm_cpm():
    M = np.random.default_rng(0).negative_binomial(2, 0.01, (60, 4))
    pd.DataFrame(
        M / M.sum(0) * 1e6 * [0.9, 1.1, 1.05, 0.95],
        pd.Index([f"G{i}" for i in range(60)], name="gene"),
        [*"abcd"],
    ).to_csv("t.csv")
    with pytest.raises(ValueError, match="million"):
        distmle.read("t.csv", round=True)


def test_a_name_at_two_ranks_does_not_mislead_about_a_models_rank():
    lineages = ["k__B;p__Actino;c__Actino", "k__B;p__Firm;c__Bacilli", "k__B;p__Bact;c__Flavo"]
    rows = "".join(f"o{k} {k + 1} 2 {lineage}\n" for k, lineage in enumerate(lineages))
    path = put("t.tsv", tabs(f"#OTU~ID s1 s2 taxonomy\n{rows}"))
    assert sums(path, features=["Actino", "Firm", "Bact"]) == [6, 6]
