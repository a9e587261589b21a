"""The one form that counts take inside the package."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from distmle.backends import operations
from distmle.backends.namespace import Array, Place, as_float, as_integer, namespace
from distmle.backends.portable import LARGEST_COUNT


@dataclass(frozen=True)
class CountBlock:
    """Rows of counts in compressed sparse row form, on any backend.

    ``data`` holds positive whole numbers (its dtype may be a float), and no row names a column
    twice; columns need not be sorted. ``containers.as_block`` makes one from any container and
    checks all this; whoever builds one directly vouches for it.
    """

    indptr: Array
    indices: Array
    data: Array
    n_features: int

    @property
    def n_rows(self) -> int:
        return int(self.indptr.shape[0]) - 1

    @property
    def place(self) -> Place:
        return Place.of(self.data)

    @property
    def unchecked(self) -> "CountBlock | None":
        """The arrays as they were given, if nothing has looked at them yet."""
        return None

    def to(self, place: Place) -> "CountBlock":
        arrays = (place.put(array) for array in (self.indptr, self.indices, self.data))
        return CountBlock(*arrays, n_features=self.n_features)  # type: ignore[misc]

    def row_totals(self) -> Array:
        self.check_totals(self.data)
        return operations.segment_sum(as_integer(self.data), self.indptr)

    def check_totals(self, counts: Array) -> None:
        """Refuse totals too large to be exact, if a row of these counts could have one."""
        xp = namespace(counts)
        if counts.shape[0] and float(xp.max(counts)) * self.n_features >= LARGEST_COUNT:
            # In floats, since integers would wrap around.
            largest = float(xp.max(operations.segment_sum(as_float(self.data), self.indptr)))
            if largest >= LARGEST_COUNT:
                raise ValueError(f"a row's total must be below 2**53, but one is {largest:g}")

    def column(self, feature: int) -> Array:
        """Return one column as a dense int64 vector."""
        xp = namespace(self.data)
        entries = xp.nonzero(self.indices == feature)[0]
        rows = xp.searchsorted(as_integer(self.indptr), entries, side="right") - 1
        return operations.spread(rows, as_integer(xp.take(self.data, entries)), self.n_rows)

    def slice_rows(self, start: int, stop: int) -> "CountBlock":
        indptr = self.indptr[start : min(stop, self.n_rows) + 1]
        entries = slice(int(indptr[0]), int(indptr[-1]))
        return CountBlock(
            indptr - indptr[0], self.indices[entries], self.data[entries], self.n_features
        )

    def take_rows(self, rows: Array) -> "CountBlock":
        xp = namespace(self.data)
        indptr, entries = operations.take_segments(self.indptr, rows)
        return CountBlock(
            indptr, xp.take(self.indices, entries), xp.take(self.data, entries), self.n_features
        )

    def keep_entries(self, kept: Array) -> "CountBlock":
        """Return the block with zeros wherever the mask over ``data`` is false."""
        indptr = namespace(kept).take(operations.lengths_to_offsets(kept), self.indptr)
        return CountBlock(indptr, self.indices[kept], self.data[kept], self.n_features)

    def split_off(self, reference: int) -> tuple["CountBlock", "CountBlock"]:
        """Return the data of a BLM's two factors.

        These are the block without the reference's counts, and the two columns (total of the
        other categories, count of the reference).
        """
        place = self.place
        own = self.column(reference)
        pairs = place.xp.reshape(place.xp.stack([self.row_totals() - own, own], axis=1), (-1,))
        two = CountBlock(
            2 * place.arange(self.n_rows + 1), place.arange(2 * self.n_rows) % 2, pairs, 2
        )
        return self.keep_entries(self.indices != reference), two.keep_entries(pairs > 0)


class DeferredBlock(CountBlock):
    """A block that is checked when its arrays are first asked for, or else while it is counted."""

    @classmethod
    def of(cls, given: CountBlock, checked: Callable[[], CountBlock]) -> CountBlock:
        block = object.__new__(cls)
        vars(block).update(n_features=given.n_features, _given=given, _checked=checked)
        return block

    def __getattr__(self, name: str) -> Any:
        if name not in ("indptr", "indices", "data"):
            raise AttributeError(name)
        vars(self).update(vars(self._checked()))
        return vars(self)[name]

    @property
    def unchecked(self) -> CountBlock | None:
        return None if "data" in vars(self) else self._given

    @property
    def n_rows(self) -> int:
        return int((self.unchecked or self).indptr.shape[0]) - 1

    @property
    def place(self) -> Place:
        return Place.of((self.unchecked or self).data)
