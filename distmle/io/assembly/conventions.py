"""What the field's tools call things. Only declarations: they hold in any container."""

import re

SUMMARY_ROWS = {
    "HTSeq": r"X?__(no_feature|ambiguous(\[.*\])?|too_low_aQual|not_aligned|alignment_not_unique)"
    r"|no_feature|too_low_aQual|not_aligned|alignment_not_unique",
    "DEXSeq": r"X?_(ambiguous(_readpair_position)?|empty|lowaqual|notaligned)",
    "STAR": r"N_(unmapped|multimapping|noFeature|ambiguous)",
    "HUMAnN": r"((READS_)?UNMAPPED|UNINTEGRATED|UNGROUPED)(\|.*)?",
}
"""Tallies of the reads that belong to no feature."""

SUMMARY_ROW = re.compile("|".join(f"(?P<{tool}>{rows})" for tool, rows in SUMMARY_ROWS.items()))
OLD_SUMMARY_ROW = ("ambiguous", "no_feature")
"""Before HTSeq 0.5.4 one tally was a plain word; the second name shows that it is meant."""

LINEAGE = re.compile(r"([a-z]|sk|D_\d+)__|[A-Z][^;]*;\s*\S")

FEATURE_IDS = re.compile(
    r"(?i:z?otu|asv)[ _.-]?\d+$|denovo\d+$|ENS[A-Z]*[GT]\d{6}|FBgn\d{7}|WBGene\d{8}|AT[1-5CM]G\d{5}"
    r"|[NX][MR]_\d{6}|UniRef\d+_|COG\d{4}|GO:\d{7}|[\w+-]*PWY[\w-]*:|[a-z]{3}-(mi[Rr]|let)-"
    r"|[ACGTN]{30,}$|\d{7}[A-Z]\d\dRik|(?i:chr)\w+[:_.-]\d+[_.-]\d+$"
)
"""OTUs, genes, gene families, pathways, miRNAs, sequences and peaks."""

LIKELY_FEATURE_IDS = re.compile(r"[0-9a-f]{32}$|K\d{5}\b|PF\d{5}")
"""Hashes of sequences, and KEGG's and Pfam's ids; samples and documents can have such names."""

COMMON_GENES = frozenset(
    """A1BG A1CF A2M AAAS AACS ACTB B2M CD3E CD74 DDX11L1 EEF1A1 GAPDH GNAI3 ISG15 LYPLA1 MALAT1
    MRPL15 MT-CO1 NOC2L SAMD11 SOX17 TCEA1 TP53 TSPAN6 DPM1 WASH7P XKR4
    5S_RRNA 5_8S_RRNA 7SK""".split()  # noqa: SIM905
)
"""Symbols that are expressed everywhere, or that come first in the usual orders."""

GENE_SYMBOL = re.compile(r"(?!(?i:sample))[A-Z][A-Za-z]{1,6}\d|[A-Z]{3,}$")

SAMPLE_NAMES = re.compile(
    r"GSM\d{4,}|[SED]R[RSX]\d{5,}|SAM[NED][A-Z]?\d{6,}|TCGA[.-]\w\w[.-]|GTEX[.-]|.*\.[bs]am$"
    r"|(.*[_:.#-])?(([ACGT]{2}){6,8}([_.-]\w+)*|[ACGT]{8,24}[.-]\d+)$"
)
"""Accessions, alignment files and cell barcodes."""

POSITIONS = re.compile(r"(gene|tx|chrom|peak|feature)?(start|end|stop)(bp|pos|position)?")
CHROMOSOMES = re.compile(r"(gene)?(chr|chrom|chromosome(name)?|seqnames?|strand)")
LENGTHS = re.compile(
    r"(gene|tx|transcript|exon|exonic|eff|effective|feature|cds)?(length|len|width)(bp|kb)?"
    r"|.*(gene|transcript|exon)(length|size).*|basepairs"
)
ANNOTATION = re.compile(
    rf"{CHROMOSOMES.pattern}|(gene|tx|chrom)(start|end).*|(start|end)(bp|pos|position)"
    r"|(percent(age)?)?(gene)?gc(content|percent|pct)|entrez(gene)?|confidence|basemean|lfcse"
    r"|log2?(fc|foldchange|cpm)|[pq]val(ue)?|padj|fdr"
)
"""With the three above: folded headings of numbers that describe a feature in a row."""

NORMALISED = re.compile(r"(?i)(?<![a-z])(tpm|fpkm|rpkm|cpm|relab|(log)?normali[sz]ed)s?(?![a-z])")
"""In the name of a file or a sample."""

BESIDE_ANNOTATION = ("gc", "copies")
"""These describe features only in a table that has other such columns."""

ONE_SAMPLE = (
    ("newestreads", "krakenassignedreads", "addedreads", "fractiontotalreads"),
    ("numreads", "tpm", "effectivelength"),
    ("estcounts", "tpm", "efflength"),
    ("expectedcount", "tpm", "fpkm"),
)
"""The counts of a sample from Bracken, salmon, kallisto or RSEM, and then what restates them."""

MEASUREMENTS = re.compile(
    "age(years|months|days)?|batch|bmi|cluster|condition|day|depth|diagnosis|disease|dose|group|"
    "height|label|lane|latitude|length|longitude|month|outcome|participant|patient|ph|plate|rep|"
    "replicate|response|run|sex|status|subject|temperature|time|timepoint|treatment|visit|week|"
    "weight|y|year"
)
"""Folded headings of numbers that describe a sample."""

CELL_QUALITY = re.compile(
    r"n(count|feature|genes?|umi).*|(log1p|pct|total).*counts.*|percent(mt|mito|ribo)"
    r"|seuratclusters|.*snnres\d+|leiden|louvain"
)
"""Folded headings of what Seurat and scanpy note of each cell."""
