import zipfile

import pandas as pd
import polars as pl
import pytest

import distmle

COUNTS = "id,Otu1,Otu2,Otu3\na,1,2,4\nb,8,16,32\n"
TOP = "Bacteria;Firmicutes;Clostridia;Lachnospirales;Lachnospiraceae"
GENERA = {"Otu3": "Dorea", "Otu1": "Blautia", "Otu2": "Dorea"}
RANKS = "Kingdom,Phylum,Class,Order,Family,Genus"
PR2 = "Domain,Supergroup,Division,Subdivision,Class,Order,Family,Genus,Species"


def lines(header, row):
    return header + "".join(row.format(id=k, n=k[3:], g=g) + "\n" for k, g in GENERA.items())


QIIME = lines("Feature ID\tTaxon\tConfidence\n", "{id}\td__Bacteria; f__Lachno; g__{g}\t0.9")
FILES = {
    "qiime2.tsv": QIIME,
    "types.tsv": QIIME.replace("ce\n", "ce\n#q2:types\tcategorical\tnumeric\n", 1),
    "qiime1.txt": lines("", "{id}\tk__Bacteria; g__{g}; s__\t1.00\t3"),
    "cons.taxonomy": lines(
        "OTU\tSize\tTaxonomy\n", "Otu00{n}\t12\t" + TOP.replace(";", "(100);") + "(99);{g}(87);"
    ),
    "dada2.csv": lines(f'"",{RANKS},Species\n', "{id}," + TOP.replace(";", ",") + ",{g},NA"),
    "write-table.txt": lines(RANKS + "\n", "{id}," + TOP + ",{g}").translate({44: 9, 59: 9}),
    "numbered.csv": lines(f",ASV,{RANKS}\n", "{n},{id}," + TOP.replace(";", ",") + ",{g}"),
    "pr2.csv": lines(f"id,{PR2}\n", "{id},Eukaryota,TSAR,Alveolata,Dino,C,O,F,{g},{g}_sp"),
    "pr2.tsv": lines("", "{id}\tEukaryota;TSAR;Alveolata;Dino;C;O;F;{g};{g}_sp"),
    "ncbi.tsv": lines("", "{id}\tEukaryota;Metazoa;P;C;O;F;{g};{g} sp"),
    "map.csv": lines("", "{id},{g}"),
    "headed-map.csv": lines("otu,genus\n", "{id},{g}"),
}


def read(tmp_path, taxonomy, rank="genus", counts=COUNTS):
    (tmp_path / "counts.csv").write_text(counts)
    if isinstance(taxonomy, str):
        (path := tmp_path / "taxonomy.txt").write_text(taxonomy)
        taxonomy = path
    study = distmle.read(tmp_path / "counts.csv", taxonomy=taxonomy, rank=rank)
    return dict(zip(study.feature_names, study.X.toarray().T.tolist(), strict=True))


def artifact(path, kind, name, text):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("9f/metadata.yaml", f"uuid: 9f\ntype: {kind}\nformat: x\n")
        archive.writestr("9f/provenance/metadata.yaml", "type: Other\n")
        archive.writestr(f"9f/data/{name}", text)
    return path


@pytest.mark.parametrize("name", FILES)
def test_files(name, tmp_path):
    assert read(tmp_path, FILES[name]) == {"Blautia": [1, 8], "Dorea": [6, 48]}


def test_artifacts_and_objects(tmp_path):
    packed = artifact(tmp_path / "t.qza", "FeatureData[Taxonomy]", "taxonomy.tsv", QIIME)
    table = {"otu": list(GENERA), "Genus": list(GENERA.values())}
    frames = (pd.DataFrame(table), pd.DataFrame(table).set_index("otu"), pl.DataFrame(table))
    for given in (packed, GENERA, pd.Series(GENERA), *frames):
        assert read(tmp_path, given) == {"Blautia": [1, 8], "Dorea": [6, 48]}


def test_an_artifact_of_another_type_is_not_counts(tmp_path):
    path = artifact(tmp_path / "t.qza", "FeatureTable[PresenceAbsence]", "feature-table.biom", "{}")
    with pytest.raises(ValueError, match=r"FeatureTable\[PresenceAbsence\]"):
        distmle.read(path)


@pytest.mark.parametrize("header", ["", "TXNAME,GENEID,type\n", "transcript_id,gene_id,type\n"])
def test_transcripts_to_genes(header, tmp_path):
    counts = "id,ENST01.2,ENST02.1,ENST03.9,ENST04.1\na,1,2,4,8\nb,8,16,32,64\n"
    genes = header + "ENST01,A|B,coding\nENST02,C,coding\nENST03,C,decay\n"
    with pytest.warns(UserWarning, match=r"lacks 1 of the 4 features \('ENST04.1'\)"):
        found = read(tmp_path, genes, "gene", counts)
    assert found == {"A|B": [1, 8], "C": [6, 48], "unclassified": [8, 64]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (lines("", "{id}\tEukaryota;SAR;A;B;C;O;F;{g};sp"), "up to 9 ranks"),
        (lines("", "seq{n}\t" + TOP), "none of the features.*'Otu1'.*'seq3'"),
        (QIIME + "Otu1\td__Archaea; g__X\t1\n", "'Otu1' twice"),
        (lines("otu,Phylum\n", "{id},{g}"), "names no genus; it has 'phylum'"),
        ("a\nb\n", "no taxonomy"),
    ],
)
def test_refusals(text, message, tmp_path):
    with pytest.raises(ValueError, match=message):
        read(tmp_path, text)
