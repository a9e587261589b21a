import gzip

import pytest

import distmle
from tests.io.collected import cells, says

EXPECTED = {"s1": {"A1BG": 5, "Zq": 7}, "s2": {"A1BG": 6, "Zq": 7}}
STAR = "".join(
    f"N_{it}\t9\t9\t9\n" for it in ("unmapped", "multimapping", "noFeature", "ambiguous")
)
LAYOUTS = {
    "{}.htseq.txt": "A1BG\t{n}\nZq\t7\n__no_feature\t90\n__ambiguous\t9\n",
    "{}.txt": "A1BG\t{n}\nZq\t7\nno_feature\t90\nambiguous\t9\nalignment_not_unique\t1\n",
    "{}_counts.tsv": "A1BG\tname\t{n}\nZq\tother\t7\n__no_feature\t\t90\n",
    "{}ReadsPerGene.out.tab": STAR + "A1BG\t{n}\t1\t4\nZq\t7\t0\t7\n",
    "{}/ReadsPerGene.out.tab": STAR + "A1BG\t{n}\t1\t4\nZq\t7\t0\t7\n",
    "{}_quant/quant.sf": "Name\tLength\tEffectiveLength\tTPM\tNumReads\n"
    "A1BG\t900\t750.5\t4.5\t{n}.000\nZq\t800\t650.5\t3.25\t7.000\n",
    "{}/abundance.tsv": "target_id\tlength\teff_length\test_counts\ttpm\n"
    "A1BG\t900\t750.5\t{n}\t4.5\nZq\t800\t650.5\t7\t3.25\n",
    "{}.genes.results": "gene_id\ttranscript_id(s)\tlength\teffective_length\texpected_count\tTPM"
    "\tFPKM\nA1BG\tt1,t2\t9.5\t7.5\t{n}.00\t1.5\t2.5\nZq\tt3\t9.5\t7.5\t7.00\t1.5\t2.5\n",
    "{}.rna_seq.augmented_star_gene_counts.tsv": "# gene-model: GENCODE v36\ngene_id\tgene_name\t"
    "gene_type\tunstranded\tstranded_first\tstranded_second\ttpm_unstranded\n"
    "N_unmapped\t\t\t8\t8\t8\t\nA1BG\tx\ty\t{n}\t2\t3\t0.5\nZq\tx\ty\t7\t2\t5\t0.5\n",
    "{}_profile.txt": "#mpa_v30\n#SampleID\tx\n#clade_name\tclade_taxid\trelative_abundance\t"
    "coverage\testimated_number_of_reads_from_the_clade\nA1BG\t2\t40.5\t-\t{n}\nZq\t3\t59.5\t1\t7\n",
}


@pytest.mark.parametrize("name", LAYOUTS)
def test_a_file_for_each_sample_makes_one_table(write, name):
    paths = [write(f"out/{name.format(f's{i}')}", LAYOUTS[name].format(n=4 + i)) for i in (1, 2)]
    assert cells(distmle.read(paths)) == cells(distmle.read("out")) == EXPECTED
    assert cells(distmle.read(paths[0])) == {"s1": EXPECTED["s1"]}


@pytest.mark.parametrize("header", ["", "gene\tcount\n", "name\treads\n"])
def test_plain_lists_of_counts(write, header):
    for i in (1, 2):
        write(f"s{i}.txt.gz", gzip.compress(f"{header}A1BG\t{4 + i}\nZq\t7\n".encode()))
    assert cells(distmle.read("*.gz")) == EXPECTED


def test_ids_are_taken_from_the_names_as_the_labels_have_them(write):
    for i in (1, 2):
        write(f"s{i}_S{i}_L001.htseq.txt", LAYOUTS["{}.htseq.txt"].format(n=4 + i))
    data = distmle.read("*.txt", write("map.csv", "sample,label\ns2,b\ns1,a\n"))
    assert (cells(data), data.y.tolist()) == (EXPECTED, ["a", "b"])


def test_a_strand_can_be_chosen(write):
    path = write("s.tab", LAYOUTS["{}ReadsPerGene.out.tab"].format(n=5))
    assert cells(distmle.read(path, layer="reverse")) == {"s": {"A1BG": 4, "Zq": 7}}


def test_estimates_need_rounding_which_is_reported(write):
    path = write("s/quant.sf", LAYOUTS["{}_quant/quant.sf"].format(n=5).replace("5.000", "4.75"))
    with pytest.raises(ValueError, match=r"line 2 \('A1BG'\), column 'NumReads'.*round=True"):
        distmle.read(path)
    assert says(distmle.read(path, round=True), "rounded 1 value of 2, which moved 2.1%")


@pytest.mark.parametrize("minimizers", [[], [500, 40]])
def test_kraken_reports_count_each_read_once(write, minimizers):
    tree = [
        (10, 10, "U", 0, "unclassified"),
        (90, 0, "R", 1, "root"),
        (90, 20, "D", 2, "  Bacteria"),
        (70, 5, "G", 7, "    Fictus"),
        (40, 30, "S", 8, "      Fictus unus"),
        (10, 10, "S1", 11, "        Fictus unus K"),
        (25, 25, "S", 9, "      Fictus duo"),
    ]
    for name in "ab":
        write(f"{name}.kreport", [(f"{r[0]:6.2f}", *r[:2], *minimizers, *r[2:]) for r in tree])
    assert distmle.read("*.kreport").X.sum(axis=1).tolist() == [100, 100]
    assert cells(distmle.read("*.kreport", rank="species"))["b"] == {
        "unclassified": 10,
        "unclassified Bacteria": 20,
        "unclassified Fictus": 5,
        "Fictus unus": 40,
        "Fictus duo": 25,
    }
