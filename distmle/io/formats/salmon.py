"""salmon's ``quant.sf``, in a folder named after the sample."""

from distmle.io.formats.per_sample import SampleFiles

FORMAT = SampleFiles(
    "salmon", r"(?<!\.genes)\.sf$", {"NumReads": "NumReads"}, "Name Length TPM NumReads"
).format()
