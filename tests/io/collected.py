"""Computing a source's batches into plain Python values that tests can compare."""

from dataclasses import dataclass

import dask

from distmle.io.source import ReadOptions


@dataclass
class Collected:
    rows: list[dict[str, int]]
    labels: list[str] | None
    ids: list[str] | None
    features: tuple[str, ...]
    dropped: int
    notes: tuple[str, ...]


def collect(reader, *paths, scheduler="sync", **options):
    with dask.config.set(scheduler=scheduler):
        source = reader([str(path) for path in paths], ReadOptions(**options))
        batches = dask.compute(*source.batches.parts)
    names, rows = source.batches.feature_names, []
    for batch in batches:
        block = batch.counts
        assert block.n_features == len(names) == source.batches.n_features
        assert (batch.labels is not None) == source.batches.labelled
        assert (block.data > 0).all()
        for start, stop in zip(block.indptr, block.indptr[1:], strict=False):
            columns, counts = block.indices[start:stop].tolist(), block.data[start:stop].tolist()
            rows.append({names[column]: n for column, n in zip(columns, counts, strict=True)})
            assert len(rows[-1]) == stop - start

    def column(name):
        parts = [getattr(batch, name) for batch in batches]
        return None if parts[0] is None else [value for part in parts for value in part.tolist()]

    dropped = sum(batch.dropped for batch in batches)
    return Collected(rows, column("labels"), column("ids"), names, dropped, source.notes)


def written(path, contents):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(contents.encode() if isinstance(contents, str) else contents)
    return path


def cells(data):
    """Return a data set's counts that are not zero, by sample and feature."""
    return {
        sample: {name: n for name, n in zip(data.feature_names.tolist(), row, strict=True) if n}
        for sample, row in zip(data.sample_ids.tolist(), data.X.toarray().tolist(), strict=True)
    }


def says(data, words):
    return any(words in note for note in data.notes)
