"""STAR's counts as the Genomic Data Commons serves them, with a header and TPM beside."""

from distmle.io.formats.per_sample import SampleFiles

FORMAT = SampleFiles(
    "GDC",
    r"star_gene_counts\.tsv$",
    {"unstranded": "unstranded", "forward": "stranded_first", "reverse": "stranded_second"},
    "unstranded stranded_first stranded_second",
).format()
