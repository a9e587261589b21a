"""Measurements as people write them: 26,6 and 1,500.5 and 12% and 4 Mar 2021."""

import datetime
import numbers
import re
from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal
from typing import Any

DATE = "a date"
PERCENTAGE = "a percentage"
PLAIN_NUMBER = re.compile(r"[-+]?((\d++\.?\d*+|\.\d++)([eE][-+]?\d++)?|[Ii]nf)", re.ASCII)
EPOCH = datetime.datetime(1970, 1, 1)

_DAY = datetime.timedelta(days=1)
_SPACES = " '\u2019\u00a0\u2009\u202f"
_OTHER_MARK = {".": ",", ",": "."}
NUMERALS = {
    mark: re.compile(
        rf"[-+\u2212]?(?:(?:\d++(?:[{mark}]\d*+)?|[{mark}]\d++)(?:[eE][-+]?\d++)?|[Ii]nf"
        rf"|[1-9]\d{{0,2}}(?:(?:[{group}{_SPACES}]\d{{3}})+|(?:,\d\d)+,\d{{3}})(?:[{mark}]\d*+)?)",
        re.ASCII,
    )
    for mark, group in _OTHER_MARK.items()
}
TO_PYTHON = {
    mark: str.maketrans(mark + "\u2212", ".-", group + _SPACES)
    for mark, group in _OTHER_MARK.items()
}
_MONTHS = "january february march april may june july august september october november december"
_START = re.compile("|".join([r"[-+\u2212.,\d]|inf", *(m[:3] for m in _MONTHS.split())]), re.I)
_MONTH = r"(?P<m>[a-z]{3,9})\.?"
_TIME = r"(?:(?:T|,? +)(?P<time>\d\d?:\d\d[\d:.]*(?:Z|[-+][\d:]+)?) ?(?P<half>[ap]m)?(?: ?UTC)?)?"
_BOTH = ("day first", "month first")
# Each form of date, with the orders of day and month under which it is read so.
_DATES = [
    (re.compile(pattern + _TIME, re.IGNORECASE | re.ASCII), orders)
    for pattern, orders in [
        (r"(?P<y>(19|20)\d\d)(?:[-/.](?P<m>\d\d?)[-/.](?P<d>\d\d?))", _BOTH),
        (r"(?P<y>(19|20)\d\d)-(?P<m>\d\d)", _BOTH),
        (rf"(?:(?P<d>\d\d?)(?:st|nd|rd|th|\.)?[- /]?)?{_MONTH}[- /]?(?P<y>(19|20)\d\d)", _BOTH),
        (rf"(?P<d>\d\d?)[- /]{_MONTH}[- /](?P<y>\d\d)", _BOTH),
        (rf"{_MONTH} (?P<d>\d\d?)(?:st|nd|rd|th)?,? (?P<y>\d{{4}})", _BOTH),
        (r"(?P<d>\d\d?)\. ?(?P<m>\d\d?)\. ?(?P<y>(19|20)\d\d)", _BOTH),
        (r"(?P<d>\d\d)\.(?P<m>\d\d)\.(?P<y>\d\d)", _BOTH),
        (r"(?P<d>\d\d?)(?:/|-(?=.*\d{4}))(?P<m>\d\d?)[-/](?P<y>(19|20)?\d\d)", _BOTH[:1]),
        (r"(?P<m>\d\d?)(?:/|-(?=.*\d{4}))(?P<d>\d\d?)[-/](?P<y>(19|20)?\d\d)", _BOTH[1:]),
        (r"(?P<d>\d\d)-(?P<m>\d\d)-(?P<y>\d\d)", _BOTH[:1]),
        (r"(?P<y>\d\d)-(?P<m>\d\d)-(?P<d>\d\d)", _BOTH[1:]),
    ]
]


class UnclearCell(ValueError):
    """The cell at ``position`` cannot be read as the others are, for the reason given."""

    def __init__(self, position: int, reason: str) -> None:
        super().__init__(reason)
        self.position = position


def readings(cell: Any) -> tuple[str, dict[str, float]]:
    """Return a cell's unit, and its value under each convention that can read it. A word has none.

    >>> readings("1,500"), readings("26,6 %")
    (('', {'.': 1500.0, ',': 1.5}), ('a percentage', {',': 26.6}))
    """
    if isinstance(cell, datetime.date):
        return DATE, dict.fromkeys(_BOTH, _days(cell))
    if isinstance(cell, datetime.timedelta):
        return "days", dict.fromkeys(_OTHER_MARK, cell / _DAY)
    if isinstance(cell, numbers.Real | Decimal) and not isinstance(cell, bool):
        value = float(str(cell)) if isinstance(cell, int) else float(cell)  # may be infinite
        return "", dict.fromkeys(_OTHER_MARK if value.is_integer() else ".", value)
    if not isinstance(cell, str) or len(cell) > 60 or not _START.match(cell):
        return "", {}
    numeral = cell.removesuffix("%").rstrip()
    marks = [mark for mark, pattern in NUMERALS.items() if pattern.fullmatch(numeral)]
    values = {}
    for mark in marks:
        with suppress(ValueError):
            values[mark] = float(numeral.translate(TO_PYTHON[mark]))
    if values:
        return PERCENTAGE if cell.endswith("%") else "", values
    for pattern, orders in _DATES:
        if found := pattern.fullmatch(cell):
            with suppress(ValueError):
                values.update(dict.fromkeys(orders, _days(_moment(found.groupdict()))))
    return DATE if values else "", values


def measure(
    read: Sequence[tuple[str, dict[str, float]]], doubt: bool = False
) -> tuple[list[float], str]:
    """Return the values of a column's cells from their ``readings``, and how they were read.

    With ``doubt``, a mark that no cell proves to be decimal is not taken for that.
    """
    units = [unit for unit, values in read if unit or any(values.values())]  # 0 needs no %
    unit = max(sorted(set(units)), key=units.count, default="")
    for at, (own, values) in enumerate(read):
        if own != unit and (unit == DATE or any(values.values())):
            raise UnclearCell(at, f"is {own or 'a plain number'}, unlike the others")
    options = [values for _, values in read]
    proven = {way for values in options if len(values) == 1 for way in values}
    doubtful = [at for at, values in enumerate(options) if len(set(values.values())) > 1]
    if unit == DATE and len(proven) > 1:
        at = next(at for at, values in enumerate(options) if [*values] == [_BOTH[1]])
        raise UnclearCell(at, "has the month first, where others have the day; write 2021-03-14")
    if doubtful and len(proven) != 1:
        if unit == DATE:
            raise UnclearCell(doubtful[0], "may have the day or the month first; write 2021-03-14")
        proven = {_likely_mark(options, doubtful, doubt or bool(proven))}
    way = max(proven, default=".")
    chosen = [values.get(way, next(iter(values.values()))) for values in options]
    commas = any([*values] == [","] for values in options)
    grouped = any(chosen[at] == max(options[at].values(), key=abs) for at in doubtful)
    return chosen, unit or ("decimal commas" if commas else "thousands separators" * grouped)


def _likely_mark(options: Sequence[dict[str, float]], doubtful: Sequence[int], doubt: bool) -> str:
    """Choose the decimal mark when all that shows it is like 1,500 or 1.500.

    Beside whole numbers in the hundreds, and none larger, such marks separate thousands.
    """
    whole = [abs(values["."]) for values in options if values.get(".") == values.get(",")]
    hundreds = 100 <= max(whole, default=0) < 1000
    has_comma = {abs(options[at]["."]) > abs(options[at][","]) for at in doubtful}
    if doubt or has_comma != {hundreds}:
        raise UnclearCell(
            doubtful[0],
            "is ambiguous, as its mark may be decimal or separate thousands; write the column "
            "without thousands separators, or with another number of decimals",
        )
    return "."


def _moment(parts: dict[str, Any]) -> datetime.datetime:
    year, month = int(parts["y"]), parts["m"].lower()
    if not month.isdecimal():
        month = 1 + [name.startswith(month) for name in _MONTHS.split()].index(True)
    year += 0 if year > 99 else 1900 if year > 68 else 2000  # as POSIX reads two digits
    hour, _, rest = (parts["time"] or "0:00").partition(":")
    hour = int(hour) % 12 + 12 * (parts["half"][0] in "pP") if parts["half"] else int(hour)
    day = datetime.date(year, int(month), int(parts.get("d") or 1))
    return datetime.datetime.combine(day, datetime.time.fromisoformat(f"{hour:02}:{rest}"))


def _days(moment: datetime.date) -> float:
    if not isinstance(moment, datetime.datetime):
        moment = datetime.datetime.combine(moment, datetime.time())
    return (moment - (EPOCH.replace(tzinfo=datetime.UTC) if moment.tzinfo else EPOCH)) / _DAY
