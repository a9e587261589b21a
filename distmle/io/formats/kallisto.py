"""kallisto's ``abundance.tsv``, in a folder named after the sample."""

from distmle.io.formats.per_sample import SampleFiles

FORMAT = SampleFiles(
    "kallisto", r"abundance\.tsv$", {"est_counts": "est_counts"}, "target_id est_counts tpm"
).format()
