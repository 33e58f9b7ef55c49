"""What the cells of a column mean. Where a spelling has two readings, the rest of the column decides."""

from __future__ import annotations

import re
from collections.abc import Mapping
from datetime import UTC, datetime
from decimal import Decimal

__all__ = ["SECONDS", "CellError", "Column", "clock_times", "dates", "kind", "numbers"]

Column = Mapping[int, str]  # the cells by line number

SECONDS = {
    name: Decimal(seconds)
    for names, seconds in {
        "ns": "1e-9",
        "us \u03bcs": "1e-6",
        "ms msec": "1e-3",
        "s sec secs second seconds": "1",
        "min mins minute minutes": "60",
        "h hr hour hours": "3600",
        "d day days": "86400",
    }.items()
    for name in names.split()
}

_NUMBER = re.compile(
    rf"(?P<digits>[-+]?[.,]?\d[\d.,' ]{{0,40}}?)(?P<power>e[-+]?\d{{1,2}})? ?(?P<unit>{'|'.join(SECONDS)})?",
    re.I,
)
_WELL_FORMED = {
    mark: re.compile(rf"[-+]?(\d*|[1-9]\d{{0,2}}([{other}' ]\d{{3}})+)([{mark}]\d*)?")
    for mark, other in (".,", ",.")
}
_TIME = (
    r"(?P<hours>\d{1,6}):(?P<minutes>[0-5]\d)(?::(?P<seconds>[0-5]\d|60))?(?P<fraction>[.,]\d{1,12})?"
    r" ?(?:(?P<half>[ap])\.?m\.?)?"
)
_CLOCK = re.compile(_TIME, re.I)
_DAY = (
    r"\d{4}[-/.]\d\d?[-/.]\d\d?"
    r"|\d\d?(?:[-/.] ?\d\d?[-/.] ?|[-/. ]+[a-z]{3,9}[-/. ]+)(?:\d{4}|\d\d)"
    r"|[a-z]{3,9} \d\d?,? \d{4}"
)
_DATE = re.compile(
    rf"\[?(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? )?(?P<day>{_DAY})"
    rf"(?:(?:[T:_ ]|, ){_TIME} ?(?P<utc>Z|UTC|GMT)?(?P<offset>[-+]\d\d(?::?\d\d)?)?)?\]?",
    re.I,
)
_DAY_FORMATS = [
    "%Y %m %d",
    *(
        f"{order} {year}"
        for order in ("%d %m", "%m %d", "%d %b", "%d %B", "%b %d", "%B %d")
        for year in ("%Y", "%y")
    ),
]
_YEAR_FIRST = "%y %m %d"  # It fits most short dates, so it counts only where it brings them closer together.


class CellError(Exception):
    """A cell cannot be read. The reader adds the file's name and the cell's text."""

    def __init__(self, line: int, complaint: str, mend: str = "") -> None:
        self.line, self.complaint, self.mend = line, complaint, mend


def kind(cell: str) -> str | None:
    """`"date"`, `"clock"`, `"number"`, or None for any other text."""
    if _DATE.fullmatch(cell):
        return "date"
    return "number" if _NUMBER.fullmatch(cell) else "clock" if _CLOCK.fullmatch(cell) else None


def _matches(column: Column, pattern: re.Pattern[str], wanted: str) -> dict[int, re.Match[str]]:
    matches = {}
    for line, cell in column.items():
        if (match := pattern.fullmatch(cell)) is None:
            raise CellError(line, f"is not {wanted}, as the rest of the column is", "mend or remove the line")
        matches[line] = match
    return matches


def numbers(column: Column, decimal: str | None, *, semicolons: bool) -> tuple[list[Decimal], bool]:
    """The numbers, and whether they carried units and so are now in seconds."""
    matches = _matches(column, _NUMBER, "a number")
    digits = {line: match["digits"].strip() for line, match in matches.items()}
    mark = decimal or _decimal_mark(digits, semicolons)
    has_units = any(match["unit"] for match in matches.values())
    plain = str.maketrans({".": "", ",": "", "'": "", " ": "", mark: "."})
    values = []
    for line, match in matches.items():
        if not _WELL_FORMED[mark].fullmatch(digits[line]):
            raise CellError(
                line, f"is not a number with the decimal mark {mark!r}", "use one mark throughout"
            )
        value = Decimal(digits[line].translate(plain) + (match["power"] or ""))
        if has_units and value and not match["unit"]:
            raise CellError(line, "has no unit, as other cells have", "give every cell a unit, or none")
        values.append(value * SECONDS[match["unit"].casefold()] if match["unit"] else value)
    return values, has_units


def _decimal_mark(digits: Column, semicolons: bool) -> str:
    marked = {line: text for line, text in digits.items() if "." in text or "," in text}
    for text in marked.values():
        if len(readings := [mark for mark, form in _WELL_FORMED.items() if form.fullmatch(text)]) == 1:
            return readings[0]
    # Every mark stands before exactly three digits. A point is then a decimal point, unless the file looks
    # continental or the unmarked numbers are nearly large enough to need a separator themselves.
    hundreds = any(len(text) == 3 for line, text in digits.items() if line not in marked)
    for line, text in marked.items():
        if "," in text or semicolons or hundreds:
            mend = "give the decimal mark: decimal='.' or decimal=','"
            raise CellError(line, "could have a decimal mark or a thousands separator", mend)
    return "."


def _seconds(line: int, match: re.Match[str]) -> Decimal:
    hours, minutes = int(match["hours"] or 0), int(match["minutes"] or 0)
    if match["half"]:
        if not 1 <= hours <= 12:
            raise CellError(line, "is no time of day")
        hours = hours % 12 + 12 * (match["half"].lower() == "p")
    fraction = Decimal((match["fraction"] or "0").replace(",", "."))
    if match["fraction"] and not match["seconds"]:  # a spreadsheet's mm:ss.0
        return hours * 60 + minutes + fraction
    return hours * 3600 + minutes * 60 + int(match["seconds"] or 0) + fraction


def clock_times(column: Column, *, of_day: bool) -> list[Decimal]:
    """Cells such as 1:02:03.5, in seconds."""
    matches = _matches(column, _CLOCK, "a time such as 1:02:03")
    for line, match in matches.items():
        if not of_day and match["half"]:
            raise CellError(line, "is a time of day, not a duration", "read the column with timestamps=True")
        if not (of_day or match["seconds"] or match["fraction"]):
            raise CellError(line, "could be hours and minutes, or minutes and seconds", "write it as h:mm:ss")
    return [_seconds(line, match) for line, match in matches.items()]


def dates(column: Column, day_first: bool | None) -> list[Decimal]:
    """Dates, with or without a time and a zone, in seconds from an arbitrary start."""
    matches = _matches(column, _DATE, "a date")
    days = _days({line: match["day"] for line, match in matches.items()}, day_first)
    is_zoned = any(match["utc"] or match["offset"] for match in matches.values())
    values = []
    for line, match in matches.items():
        if is_zoned and not (match["utc"] or match["offset"]):
            raise CellError(line, "has no time zone, as other cells have", "give every cell a zone, or none")
        if int(match["hours"] or 0) > 24 or (match["fraction"] and not match["seconds"]):
            raise CellError(line, "has no valid time of day")
        zone = (match["offset"] or "+00").replace(":", "")
        ahead = int(zone[:3]) * 3600 + int(zone[0] + (zone[3:] or "0")) * 60
        values.append(days[match["day"]] * 86400 + _seconds(line, match) - ahead)
    return values


def _days(column: Column, day_first: bool | None) -> dict[str, int]:
    """Each spelling of a day as a count from the column's first, in the one format that fits them all."""
    lines = {text: line for line, text in reversed(list(column.items()))}
    year_may_lead = day_first is None
    if day_first is None and all("." in text for text in lines):
        day_first = True  # as it is wherever dates are written with dots
    barred = {True: "%m %d", False: "%d %m", None: "none"}[day_first]
    readings: dict[str, dict[str, int]] = {form: {} for form in _DAY_FORMATS if not form.startswith(barred)}
    readings |= {_YEAR_FIRST: {}} if year_may_lead else {}
    in_order = sorted(lines, key=lines.__getitem__)
    for text in in_order:
        for form in list(readings):
            try:
                day = datetime.strptime(re.sub(r"[-/., ]+", " ", text), form).replace(tzinfo=UTC)
                readings[form][text] = day.toordinal()
            except ValueError:
                del readings[form]
        if not readings:
            raise CellError(lines[text], "is not a date in the format of those above it", "write 2024-12-31")
    spans = {form: max(days.values()) - min(days.values()) for form, days in readings.items()}
    if len(spans) > 1 and _YEAR_FIRST in spans:
        if spans.pop(_YEAR_FIRST) < min(spans.values()):
            mend = "write the year with four digits; if it comes last, day_first= will do"
            raise CellError(lines[in_order[0]], "could start with the year", mend)
        del readings[_YEAR_FIRST]
    first, *others = ({text: days[text] - days[in_order[0]] for text in days} for days in readings.values())
    for text in in_order:
        if any(other[text] != first[text] for other in others):
            mend = "say which with day_first=True or day_first=False"
            raise CellError(lines[text], "could start with the day or with the month", mend)
    return first
