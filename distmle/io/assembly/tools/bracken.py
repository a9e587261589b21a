"""Bracken's combined table, which follows each sample's counts with their fractions."""

from collections.abc import Sequence

from distmle.io.assembly import names


def paired_columns(headings: Sequence[str]) -> tuple[set[int], list[str]]:
    """Return the columns of fractions, and the headings with the samples' own names."""
    titles, found = list(headings), set()
    for j, name in enumerate(headings[1:]):
        if name.lower().endswith("frac") and headings[j].lower() == name.lower()[:-4] + "num":
            found.add(j + 1)
            titles[j] = names.sample_of_file(name[:-5]) or name[:-4]
    return found, titles
