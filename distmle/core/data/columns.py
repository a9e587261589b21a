"""The type of a column of metadata: a number, or a factor with its levels."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from distmle.core.data import measurements, spellings
from distmle.core.data.measurements import DATE, PLAIN_NUMBER
from distmle.core.data.spellings import label_of, listing, spelling_key
from distmle.notes import Note

# Spreadsheets' and programs' words, then INSDC's, which may be followed by a reason.
_MISSING = re.compile(
    r"|\.|\?|n\.?a\.?|#?n/a|<na>|nan|(?-i:NaT)|null|#(value!|div/0!|ref!|num!|null!|name\?)"
    r"|(missing|not[ _.-]?(applicable|collected|provided|available|recorded)"
    r"|restricted[ _.-]?access)(\.| ?:.*)?",
    re.IGNORECASE,
)
_MISSING_AMONG_NUMBERS = re.compile(r"none|unknown|[-\u2013\u2014?]+", re.IGNORECASE)
# Beside one of these, the word is sodium, North America or a genotype.
_MEANT = {
    "Na": {"k", "ca", "mg", "li", "cl"},
    "NA": {"eu", "sa", "af", "oc"},
    **{word: {"wt", "wildtype", "het", "heterozygous"} for word in ("null", "Null")},
}
_NEARLY_A_NUMBER = re.compile(r"\W{0,3}\d[\d.,]*\W{0,2}")  # such as <1 and (0.5)
_WITH_UNIT = re.compile(r"[$\u20ac\u00a3] ?[\d.,]+|-?[\d.,]+ ?([^\d\s.,_-]\S{0,7})")
_FEW = 5
"""More distinct values than this may be measurements; so many are groups or doses."""


class Verbatim(str):
    """A cell that its sheet declares to be a value, whatever it says."""


class Numeral(str):
    """A file's cell such as 007 or 1.500, which is text only to keep its spelling."""


class Doubtful(Numeral):
    """A cell such as 1.500, in a file whose points may well separate thousands."""


@dataclass(frozen=True, eq=False)
class TypedColumn:
    """``values`` are numbers, NaN if missing; or for a factor, positions in ``levels``, or -1."""

    name: str
    values: np.ndarray
    levels: tuple[str, ...] | None = None
    unit: str = ""
    """What is worth saying of how the numbers were written. Dates are days since 1970."""
    notes: tuple[str, ...] = ()

    @property
    def missing(self) -> np.ndarray:
        return np.isnan(self.values) if self.levels is None else self.values < 0

    @property
    def description(self) -> str:
        if self.levels is not None:
            others = f", {listing(self.levels[1:])}" if self.levels[1:] else ""
            return f"a factor: {listing(self.levels[:1]) or 'no level'} (base){others}"
        if self.unit == DATE:
            first = measurements.EPOCH.date().toordinal() + int(np.nanmin(self.values) // 1)
            return f"a number: days since {measurements.EPOCH.fromordinal(first).date()}"
        return f"a number ({self.unit})" if self.unit else "a number"

    def labels(self) -> np.ndarray:
        """Return each sample's level, or None."""
        return np.array([*map(str, self.levels or ()), None], object)[self.values]

    def take(self, rows: np.ndarray) -> "TypedColumn":
        """Return some of the samples, with only the levels that they have."""
        if self.levels is None:
            return replace(self, values=self.values[rows])
        used = [code for code in np.unique(self.values[rows]).tolist() if code >= 0]
        codes = np.where(self.missing[rows], -1, np.searchsorted(used, self.values[rows]))
        return replace(self, values=codes, levels=tuple(self.levels[code] for code in used))


def column_named(table: Any, name: str) -> Any:
    """Return a column of a pandas frame; refuse one that it lacks, or has twice."""
    names = list(map(str, table.columns))
    if names.count(name) > 1:
        raise ValueError(f"the metadata have more than one column {name!r}")
    if name not in names:
        near = spellings.nearest(name, names)
        offer = "" if near is None else f"did you mean `{near}`? "
        raise ValueError(
            f"the metadata have no column {name!r}; {offer}they have {listing(names, 20) or 'none'}"
        )
    return table.iloc[:, names.index(name)].rename(name)


def read_column(column: Any, as_factor: bool = False) -> TypedColumn:
    """Return a pandas series as a number or a factor, and refuse a cell that leaves it in doubt.

    >>> import pandas as pd
    >>> read_column(pd.Series(["26,6", "not collected", "31"])).values.tolist()
    [26.6, nan, 31.0]
    >>> read_column(pd.Series(["None", "low", "low", "Low."])).description
    "a factor: 'None' (base), 'low'"
    """
    column = plain_column(column)
    if column.dtype.kind in "iuf" and not as_factor:
        return TypedColumn(str(column.name), column.to_numpy(np.float64, na_value=np.nan))
    cells = _Distinct(column)
    if as_factor or cells.has_none_among_doses():
        return cells.factor()
    if not cells.is_declared_factor() and cells.are_mostly_numbers():
        return cells.numbers()
    cells.check_levels()
    return cells.factor()


def read_numbers(column: Any) -> TypedColumn:
    """Return a column that must be numbers, whatever its type; True is 1."""
    column = plain_column(column)
    if column.dtype.kind in "iuf":
        return read_column(column)
    cells = _Distinct(column)
    cells.found = [int(x) if isinstance(x, bool | np.bool_) else x for x in cells.found]
    return cells.numbers()


def read_levels(column: Any, levels: Sequence[str]) -> TypedColumn:
    """Return a column as a factor whose levels are known, and refuse a new one."""
    cells = _Distinct(plain_column(column))
    exact = {level: code for code, level in enumerate(levels)}
    keys = Counter(map(spelling_key, levels))
    loose = {key: code for level, code in exact.items() if keys[key := spelling_key(level)] == 1}
    codes = []
    for at, (value, label) in enumerate(zip(cells.found, cells.labels, strict=True)):
        code = exact.get(str(value), exact.get(label, loose.get(spelling_key(label), -1)))
        if code < 0 and at in cells.sizes:
            raise ValueError(
                f"{cells.name!r} has the new level {label!r}; the fit knows {listing(levels)}"
            )
        codes.append(code)
    return TypedColumn(cells.name, np.array([*codes, -1])[cells.codes], tuple(levels))


def typed_frame(table: Any) -> Any:
    """Return a frame of numbers, dates and categoricals; ids and doubtful columns are left."""
    import pandas as pd

    typed = table.copy(deep=False)
    for at, (_, column) in enumerate(table.items()):
        native = isinstance(column.dtype, np.dtype) and column.dtype.kind in "biufmM"
        if native or (column.dtype.name != "category" and table.index.equals(pd.Index(column))):
            continue
        with suppress(ValueError):
            found = read_column(column)
            values: Any = found.values
            if found.levels is not None:
                ordered = getattr(plain_column(column).dtype, "ordered", False)
                values = pd.Categorical.from_codes(values, pd.Index(found.levels, object), ordered)
            elif found.unit == DATE:
                values = pd.to_datetime(np.round(values * 86_400_000), unit="ms")
            typed.isetitem(at, values)
    return typed


def plain_column(column: Any) -> Any:
    """Return a series without what is peculiar to Arrow, to sparse columns or to short floats."""
    import pandas as pd

    if isinstance(column.dtype, pd.ArrowDtype):
        import pyarrow

        values = pyarrow.array(column).to_pandas()
        column = values.set_axis(column.index).rename(column.name)
    elif isinstance(column.dtype, pd.SparseDtype):
        column = column.sparse.to_dense()
    if column.dtype.kind == "f" and column.dtype.itemsize < 8:  # 0.1 is not to be 0.10000000149
        short = column.to_numpy(f"f{column.dtype.itemsize}", na_value=np.nan)
        found, codes = np.unique(short, return_inverse=True)
        return pd.Series(found.astype(str).astype(float)[codes], column.index, name=column.name)
    return column


def with_sorted_levels(column: Any) -> Any:
    """Sort a categorical that is not ordered: Arrow and Polars list values as they meet them."""
    if column.dtype.name != "category" or column.cat.ordered:
        return column
    return column.cat.reorder_categories(column.cat.categories.sort_values())


class _Distinct:
    """A column's distinct values. ``sizes`` counts the samples of each that is not missing."""

    def __init__(self, column: Any) -> None:
        self.name, self.samples = str(column.name), column.index
        self.categorical = column.dtype.name == "category"
        self.ordered = self.categorical and column.cat.ordered
        try:
            codes, found = (
                (column.cat.codes, column.cat.categories)
                if self.categorical
                else column.factorize()
            )
        except TypeError:
            raise ValueError(f"the column {self.name!r} holds lists, not single values") from None
        self.codes = np.asarray(codes, np.int64)
        self.found = list(found.to_numpy() if found.dtype.kind == "f" else found)
        self.labels = [x if isinstance(x, Verbatim) else label_of(x) for x in self.found]
        counts = np.bincount(self.codes + 1, minlength=len(found) + 1)[1:].tolist()
        self.sizes = {at: n for at, n in enumerate(counts) if n and not self._is_missing(at)}
        self.has_missing_words = any(n and at not in self.sizes for at, n in enumerate(counts))
        self._read: dict[int, tuple[str, dict[str, float]]] = {}

    def _is_missing(self, at: int) -> bool:
        label = self.labels[at]
        if isinstance(label, Verbatim) or not _MISSING.fullmatch(label):
            return False
        return label not in _MEANT or _MEANT[label].isdisjoint(map(spelling_key, self.labels))

    def read(self, at: int) -> tuple[str, dict[str, float]]:
        if at not in self._read:
            is_text = isinstance(self.found[at], str | bytes) or hasattr(self.found[at], "freqstr")
            self._read[at] = measurements.readings(self.labels[at] if is_text else self.found[at])
        return self._read[at]

    def words(self) -> list[int]:
        """Return the values that are not numbers, and would not be missing among numbers."""
        words = (at for at in self.sizes if not self.read(at)[1])
        return [at for at in words if not _MISSING_AMONG_NUMBERS.fullmatch(self.labels[at])]

    def _are_numbers_as_text(self) -> bool:
        texts = all(type(self.found[at]) in (str, np.str_) for at in self.sizes)
        return texts and all(PLAIN_NUMBER.fullmatch(self.labels[at]) for at in self.sizes)

    def is_declared_factor(self) -> bool:
        """A categorical is one, and so are numbers that the user has made text, if they repeat."""
        if not self.categorical:
            codes = self._are_numbers_as_text() and not self.has_missing_words
            whole = all(self.labels[at].isdecimal() for at in self.sizes)
            return codes and (len(self.sizes) <= _FEW or (whole and min(self.sizes.values()) > 1))
        # AnnData makes a categorical of any text that repeats, "26,6" and "not collected" too.
        texts = all(type(value) is str for value in self.found)
        many = len(self.sizes) > max(_FEW, len(self.codes) / 10)
        codes = self._are_numbers_as_text() and not self.has_missing_words
        return self.ordered or codes or not (texts and many)

    def has_none_among_doses(self) -> bool:
        others = [at for at in self.sizes if self.labels[at].casefold() != "none"]
        repeated = 2 * len(others) <= sum(self.sizes[at] for at in others)
        few = len(others) < len(self.sizes) and len(others) <= 2 * _FEW
        return few and repeated and not self.words()

    def are_mostly_numbers(self) -> bool:
        if not any(self.read(at)[1] for at in self.sizes):
            return False
        words = [at for at in self.words() if not _NEARLY_A_NUMBER.fullmatch(self.labels[at])]
        n_numbers = sum(bool(self.read(at)[1]) for at in self.sizes)
        most = 2 * sum(self.sizes[at] for at in words) <= sum(self.sizes.values())
        return most or n_numbers > min(len(words), 2 * _FEW)

    def refusal(self, at: int, reason: str) -> ValueError:
        sample = label_of(self.samples[int(np.argmax(self.codes == at))])
        return ValueError(
            f"the column {self.name!r} has {listing([self.labels[at]])} for the sample "
            f"{sample!r}, which {reason}. In a formula, C({quoted(self.name)}) makes it a factor"
        )

    def numbers(self) -> TypedColumn:
        kept = [at for at in self.sizes if self.read(at)[1]]
        if words := self.words():
            why = "looks like numbers" if kept else "must hold numbers"
            raise self.refusal(words[0], f"is text, where it {why}; correct it or leave it empty")
        values = np.full(len(self.found) + 1, np.nan)
        try:
            doubt = any(isinstance(self.found[at], Doubtful) for at in kept)
            values[kept], unit = measurements.measure([self.read(at) for at in kept], doubt)
        except measurements.UnclearCell as error:
            raise self.refusal(kept[error.position], str(error)) from None
        return TypedColumn(self.name, values[self.codes], unit=unit)

    def _tally(self) -> Counter[str]:
        tally = Counter[str]()
        for at, size in self.sizes.items():
            tally[self.labels[at]] += size
        return tally

    def check_levels(self) -> None:
        """Refuse measurements that carry their unit, and what is plainly a typing error."""
        tally = self._tally()
        if self.ordered:
            return
        if len(tally) > max(_FEW, tally.total() / 2):
            units = {found[1] if found else "" for found in map(_WITH_UNIT.fullmatch, tally)}
            if len(units) == 1 and units != {""}:
                raise self.refusal(min(self.sizes), "is a number with its unit; leave the unit out")
            return
        for lone, other in spellings.slips(tally):
            # siteA and siteB, or stage II and stage III, are no slips.
            letters = "".join(spellings.difference(lone, other))
            inside = len(lone) != len(other) or lone[-1] == other[-1] or len(letters) > 2
            words = min(len(lone), len(other)) > 3 and not re.search(r"[\d_ -].{0,3}$", lone)
            if words and inside and letters.isalpha() and letters.islower() and tally[other] > 2:
                reason = f"no other sample has, and is a letter away from {other!r}; correct it"
                raise self.refusal(self.labels.index(lone), reason)

    def factor(self) -> TypedColumn:
        tally = self._tally()
        usual = spellings.strays(tally)
        order = list(self.sizes) if self.categorical else self._in_order()
        own = (self.labels[at] for at in order if self.labels[at] not in usual)
        code_of = {level: code for code, level in enumerate(dict.fromkeys(own))}
        codes = np.full(len(self.found) + 1, -1)
        for at in self.sizes:
            codes[at] = code_of[usual.get(self.labels[at], self.labels[at])]
        notes = tuple(_spelling_notes(self.name, tally, usual))
        return TypedColumn(self.name, codes[self.codes], tuple(code_of), notes=notes)

    def _in_order(self) -> list[int]:
        order = sorted(self.sizes, key=self.labels.__getitem__)
        if self._are_numbers_as_text() or self.words():
            return order
        with suppress(ValueError):
            values = np.nan_to_num(self.numbers().values, nan=-np.inf)
            value_of = dict(zip(self.codes.tolist(), values.tolist(), strict=True))
            order.sort(key=value_of.__getitem__)
        return order


def _spelling_notes(name: str, tally: Counter[str], usual: dict[str, str]) -> list[str]:
    kept = {label: size for label, size in tally.items() if label not in usual}
    merged = ", ".join(f"{str(a)!r} was read as {str(b)!r}" for a, b in [*usual.items()][:5])
    alike = [listing(group) for group in spellings.look_alikes(kept)]
    said = [merged] * bool(merged) + [f"{x} look alike, but are separate levels" for x in alike[:3]]
    slips = spellings.slips(kept)[:3] if 2 * len(kept) <= tally.total() else []
    said += [f"{str(a)!r} has one sample, and is a letter away from {str(b)!r}" for a, b in slips]
    return [Note("spellings", "in {name!r}, {said}.", name=name, said=text) for text in said]


def quoted(name: str) -> str:
    """Return a column's name as a formula has it."""
    is_bare = re.fullmatch(r"[^\W\d][\w.]*", name) and name not in ("True", "False")
    return name if is_bare else f"`{name}`"
