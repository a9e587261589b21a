"""LDA-C, as Blei's programs and gensim write it: svmlight's pairs, after the number of them."""

from distmle.io.assembly.samples import Stream
from distmle.io.formats import svmlight
from distmle.io.formats.declaration import Format, Glance
from distmle.io.source import ReadOptions
from distmle.notes import Note


def _open(paths: list[str], options: ReadOptions) -> Stream:
    if options.need_labels and options.labels is None:
        fault = "{path} is LDA-C, which has no labels: pass {labels=}"
        raise ValueError(Note("labels", fault, path=paths[0]))
    found = svmlight.open_svmlight(paths, options, has_labels=False)
    note = "read as LDA-C, whose lines start with their number of terms; if those are labels, pass "
    return Stream(found.batches, (Note("format", note + "{format='svmlight'}"), *found.notes))


def _recognises(file: Glance) -> bool:
    rows = [row for line in file.text.split("\n", 200)[:200] if (row := line.split())]
    if not all(row[0] == str(len(row) - 1) and all(":" in it for it in row[1:]) for row in rows):
        return False
    # A few short lines of svmlight can agree by chance.
    sure = sum(len(row) - 2 for row in rows) >= 3 and not file.named(*svmlight.SUFFIXES)
    return sure or file.named(".ldac", ".lda-c")


FORMAT = Format("ldac", _recognises, stream=_open, aliases=("lda-c",))
