"""Bracken's estimates for one sample. Its other columns are parts or shares of these."""

from distmle.io.formats.per_sample import SampleFiles

FORMAT = SampleFiles(
    "Bracken",
    r"(?i)bracken(?!.*report)|\.(tsv|txt)$",
    {name: name for name in ("new_est_reads", "kraken_assigned_reads")},
    "name taxonomy_id kraken_assigned_reads new_est_reads",
).format()
