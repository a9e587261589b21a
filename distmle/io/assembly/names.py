"""The names of rows and columns: comparing them, and what the customary ones mean."""

import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence

from distmle.core.data import spellings
from distmle.io.wording import counted
from distmle.notes import Note


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


SAMPLE_IDS = _words(
    "sample samples sampleid sampleids samplename samplenames samplecode sampleno barcode "
    "barcodes cellid cellbarcode docid documentid"
)
SAMPLE_WORDS = SAMPLE_IDS | _words(
    "cell doc document site siteid plot plotid station quadrat transect subject subjectid "
    "patient patientid participant individual specimen run library"
)
FEATURE_WORDS = _words(
    "otu otus otuid otuname asv asvs asvid zotu zotuid taxa taxon taxonid taxid taxonomy lineage "
    "clade cladename phylum genus species gene genes geneid genename genesymbol symbol ensembl "
    "ensemblid transcript transcriptid feature features featureid featurename term terms word "
    "words token kmer representativesequence genefamily pathway mirna sgrna peakid geneids "
    "genenames genesymbols ensemblgeneid entrezgeneid entrezid hgncsymbol hugosymbol"
)
ROW_NAME_WORDS = _words("id ids name names index row rowid rowname rownames unnamed0 indexlevel0")
LINEAGE_WORDS = _words("taxonomy lineage consensuslineage")
ANNOTATION_WORDS = LINEAGE_WORDS | _words(
    "taxon classification domain kingdom phylum class order family genus species description "
    "comment comments note notes rank1 rank2 rank3 rank4 rank5 rank6 rank7 rank8 rank9"
)
LABEL_WORDS = ("label", "labels", "class", "classes", "target", "var", "group", "category")
"""In order of preference."""

# The headings in a table of documents, the stronger evidence first. Such a table counts none of
# its columns, so it can trust headings that a table of counts cannot.
TEXT_HEADINGS = (
    _words("text"),
    _words(
        "abstract article body content contents document fulltext message review reviewtext "
        "sentence texts tokens tweet"
    ),
)
LABEL_HEADINGS = (
    _words("label"),
    _words("category class labels target"),
    _words("sentiment tag topic y"),
)
ID_HEADINGS = (
    _words("id"),
    _words("docid documentid sampleid idx uid"),
    frozenset({"", "unnamed0"}),
)

_FILE_WORDS = (
    "txt|tsv|csv|tab|sf|out|output|results?|counts?|htseq|readspergene|genes?|isoforms|quants?|"
    "abundance|salmon|kallisto|rsem|bracken|species|genus|kraken2?|[kb]2?report2?|report|mpa|"
    "metaphlan[234]?|profiled?|rna_seq|augmented_star"
)
_ID_ENDING = re.compile(r"(?i:[\W_]id)$|[a-z]I[Dd]$")


def fold(name: str) -> str:
    """Return a name without its case, spaces and punctuation.

    >>> fold("#OTU ID"), fold(" Sample_Type")
    ('otuid', 'sampletype')
    """
    if name.isascii() and name.isalnum():
        return name.lower()
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def relax(name: str) -> str:
    """Return a name without its case and its kind of spacing. R turns spaces into dots.

    >>> relax("Escherichia coli") == relax("escherichia.coli") != relax("Escherichiacoli")
    True
    """
    return re.sub(r"[\s_.]+", " ", unicodedata.normalize("NFKC", name).casefold())


def ends_in_id(name: str) -> bool:
    return _ID_ENDING.search(name) is not None


def heads_ids(name: str) -> bool:
    """Tell whether a first column under this heading holds the names of the rows."""
    key = fold(name)
    known = key in SAMPLE_WORDS or key in FEATURE_WORDS or key in ROW_NAME_WORDS
    return known or name in ("", "#") or ends_in_id(name)


def sample_of_file(name: str) -> str:
    """Return a file's name without what tools add to that of the sample; it may be empty.

    >>> [sample_of_file(n) for n in ("s1.counts.txt", "s.2_ReadsPerGene.out.tab", "quant.sf")]
    ['s1', 's.2', '']
    """
    return re.sub(rf"(?i)(^|[._-]+|(?=ReadsPerGene))(({_FILE_WORDS})([._-]+|$))+$", "", name)


def heads_text(name: str) -> bool:
    return any(fold(name) in group for group in TEXT_HEADINGS)


def find(name: str, among: Sequence[str]) -> int | None:
    """Return the position of a name: as written, or else the only one that folds alike."""
    if name in among:
        return among.index(name)
    key = fold(name)
    alike = [i for i, other in enumerate(among) if key and fold(other) == key]
    return alike[0] if len(alike) == 1 else None


def choose(name: str, among: Sequence[str], what: str, path: str) -> int:
    """Return the position of the column, sheet or layer that the user asked for."""
    position = find(name, among)
    if position is None:
        offer = f"it has {listing(among, 12)}" if among else "it has none"
        raise ValueError(f"{path} has no {what} {quote(name)}; {offer}")
    if among.count(among[position]) > 1:
        raise ValueError(f"{path} has more than one {what} {quote(name)}")
    return position


def chosen(path: str, what: str, name: str, others: Iterable[str], by: str = "layer") -> list[str]:
    """Return a note on the sheet or layer that was read, if there are others."""
    note = f"{{path}}: read {what} {{name!r}}, not {{others}}; {{{by}=}} chooses another"
    shown = listing(others)
    return [Note("layers", note, path=path, name=name, others=shown)] if shown else []


def quote(text: str) -> str:
    """Return a user's text for a message: short, and with control characters escaped."""
    return repr(text if len(text) <= 60 else f"{text[:57]}...")


def listing(names: Iterable[str], most: int = 4) -> str:
    return spellings.listing(list(names), most)


def remark_on_spellings(labels: Iterable[str]) -> list[str]:
    """Return a note on labels that look like a mistake; more is seen in a tally of them."""
    sizes = labels if isinstance(labels, Mapping) else dict.fromkeys(labels, 3)
    for group in spellings.look_alikes(sizes):
        return [f"labels that look alike were kept as separate classes: {listing(sorted(group))}"]
    few = sum(size <= 2 for size in sizes.values())
    numeric = all(re.fullmatch(r"[-+]?\d+([.,]\d+)?([eE][-+]?\d+)?", name) for name in sizes)
    measured = any(re.search(r"[.,]\d*[1-9]", name) for name in sizes) or 2 * few > len(sizes)
    if numeric and len(sizes) > (7 if measured else 50):
        return [
            f"the labels are {len(sizes):,} different numbers, and each is a class of its own; "
            "if they are measurements, group them, or use distmle regress"
        ]
    return [
        f"the class {quote(lone)} has one sample, and is a letter away from {quote(other)} "
        f"({counted(sizes[other], 'sample')}); if that is a slip, correct it"
        for lone, other in spellings.slips(sizes)[:3]
    ]


def check_unique(
    names: Sequence[str],
    what: str,
    path: str,
    place: Callable[[int], str] = lambda i: f"number {i + 1}",
    advice: str = "",
) -> None:
    """Refuse an empty or repeated name; ``place`` words a position."""
    distinct = set(names)
    if len(distinct) == len(names) and "" not in distinct:
        return
    seen: dict[str, int] = {}
    for i, name in enumerate(names):
        if not name:
            raise ValueError(f"{path}, {place(i)}: the {what} is empty")
        if seen.setdefault(name, i) != i:
            fault = f"{path}: duplicate {what} {quote(name)} ({place(seen[name])} and {place(i)})"
            raise ValueError(Note("repeats", "{fault}{advice}", fault=fault, advice=advice))


def number_repeats(names: Sequence[str], path: str) -> tuple[list[str], list[str]]:
    """Tell repeated gene names apart as AnnData does; return the names and a note.

    >>> number_repeats(["A", "B", "A", "A-1"], "x.h5")[0]
    ['A', 'B', 'A-2', 'A-1']
    """
    taken, seen, repeats = set(names), set(), Counter[str]()
    if len(taken) == len(names):
        return list(names), []
    unique = []
    for name in names:
        new = name
        while name in seen and new in taken:
            repeats[name] += 1
            new = f"{name}-{repeats[name]}"
        seen.add(name)
        taken.add(new)
        unique.append(new)
    note = f"{path}: repeated feature names ({listing(repeats)}) were kept apart with -1, -2, ..."
    return unique, [note] if repeats else []
