"""A summary in a model file."""

from distmle.api.summary import CountSummary, summary_of
from distmle.core.data.summary import Summary
from distmle.io.model_file import records
from distmle.io.model_file.records import Record

public = CountSummary


def record_of(summary: CountSummary) -> Record:
    return {"summary": records.summary_record(summary_of(summary))}


def from_record(content: Record) -> Summary:
    return records.summary_from(content["summary"])
