"""RSEM's ``SAMPLE.genes.results`` and ``SAMPLE.isoforms.results``."""

from distmle.io.formats.per_sample import SampleFiles

FORMAT = SampleFiles(
    "RSEM", r"genes\.results$", {"expected_count": "expected_count"}, "gene_id expected_count TPM"
).format()
