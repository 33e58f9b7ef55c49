"""Finding the table in a text, and one column in the table."""

from __future__ import annotations

import csv
import io
import re
import unicodedata
from collections import Counter

import attrs

from qmodel.errors import suggestion

from ..files import FilePath, file_error
from .cells import SECONDS, kind

__all__ = ["Table"]

Rows = dict[int, list[str]]  # by line number

_ROWS_LOOKED_AT = 500
_MOST_TITLE_LINES = 50
_MISSING = {"", "-", "--", "?", "na", "n/a", "#n/a", "nan", "null", "none", "\\n", "\u2013", "\u2014"}
_SUMMARY = re.compile(
    r"(grand |sub)?(total(e?s?| \w+)|sum|summe|somme|suma|gesamt\w*|mean|average|avg|mittelwert|moyenne"
    r"|median|min|max|count):?",
    re.I,
)
_COMPACT_STAMP = re.compile(r"((?:19|20)\d\d)([01]\d)([0-3]\d)[T_-]?([0-2]\d)([0-5]\d)([0-5]\d(?:\.\d+)?Z?)")
_FAULTY_VALUE = re.compile(r"[-+]?inf(inity)?|#\S+[!?]|.*\d[.,]\d+", re.I)
_COMMENT = re.compile(r"#(?!\d|N/A|\S+[!?]$|#+$)")  # but no ticket number, and no spreadsheet's error
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u2019": "'", "\u200b": "", "\ufeff": ""})


@attrs.frozen
class Table:
    """The rows of data, under their header if they have one."""

    path: FilePath
    delimiter: str
    header: list[str]
    rows: Rows
    kinds: dict[int, str]  # of the columns that hold numbers or times

    @classmethod
    def parse(cls, text: str, path: FilePath, column: str | int | None, decimal: str | None) -> Table:
        """Find the delimiter and the header, and pass over titles, comments and empty rows."""
        if declared := re.match(r'"?sep=([^\n"])"?\n', text, re.I):
            text = text[declared.end() - 1 :]
        delimiter = declared[1] if declared else _delimiter(text, path, decimal)
        rows = _split(text, delimiter, path)
        if isinstance(column, str) and not kind(name := _clean(column).casefold()):
            heads = (line for line, row in rows.items() if name in map(str.casefold, row))
            first = next(heads, 0)  # What stands above the heading is a title, even if it holds a number.
            rows = {line: row for line, row in rows.items() if line >= first or first > _MOST_TITLE_LINES}
        if not (kinds := _kinds(rows)):
            raise file_error("bad-samples", path, "has no column of numbers or of times")
        start = next(line for line, row in rows.items() if _is_data(row, kinds))
        above = {line: row for line, row in rows.items() if line < start}
        top = _header_line(above, kinds, column)
        header = above.get(top, [])
        data = {
            line: row
            for line, row in rows.items()
            if line > top and row != header and not (line < start and _is_units(row))
        }
        return cls(path, delimiter, header, data, kinds)

    def index(self, column: str | int | None) -> int:
        """The position of a column that is given by name, by number from 1, or as the only candidate."""
        if column is None:
            return self._only_column()
        name = _clean(str(column)).casefold()
        found = [index for index, heading in enumerate(self.header) if heading.casefold() == name]
        if not found and name.isdecimal() and len(name) < 9:
            found = [int(name) - 1]
        if len(found) > 1:
            raise file_error("bad-samples", self.path, f"has two columns {column!r}", "give a number, from 1")
        if not found:
            mend = suggestion(column, filter(None, self.header)) if self.header else "give a number, from 1"
            raise file_error("bad-samples", self.path, f"has no column {column!r}", mend)
        if found[0] not in self.kinds:
            complaint = f"has no numbers or times in column {column!r}"
            raise file_error("bad-samples", self.path, complaint, f"those are in {self._choices()}")
        return found[0]

    def _only_column(self) -> int:
        if len(self.kinds) == 1:
            return next(iter(self.kinds))
        mend = "choose one with column="
        if self.delimiter == "," and len(self.kinds) == 2 and not self.header:
            mend += ", or give decimal=',' if the commas are decimal commas"
        raise file_error("bad-samples", self.path, f"has numbers or times in {self._choices()}", mend)

    def _choices(self) -> str:
        names = dict(enumerate(self.header))
        return ", ".join(repr(names[i]) if names.get(i) else f"column {i + 1}" for i in list(self.kinds)[:12])

    def cells(self, index: int) -> tuple[dict[int, str], list[int]]:
        """A column's cells by line, and the lines that were left out for a missing value or a total."""
        usual = Counter(map(len, self.rows.values())).most_common(1)[0][0]
        width = len(self.header) if len(self.header) > 1 else usual
        cells, left_out, summaries = {}, [], self._summary_lines()
        for line, row in self.rows.items():
            if any(row[width:]):
                complaint = f"line {line} has {len(row)} cells, but the table has {width} columns"
                raise file_error(
                    "bad-samples", self.path, complaint, f"quote cells that hold {self.delimiter!r}"
                )
            if index >= len(row) or row[index].casefold() in _MISSING or line in summaries:
                left_out.append(line)
            else:
                cells[line] = row[index]
        return cells, left_out

    def with_dates(self, index: int, cells: dict[int, str]) -> dict[int, str] | None:
        """The cells as whole timestamps, where the day and the time of day have a column each."""
        first = self.rows[next(iter(cells))] if cells else []
        days = [i for i, cell in enumerate(first) if kind(cell) == "date" and ":" not in cell]
        if self.kinds[index] == "clock" and days:
            day, time = max((i for i in days if i < index), default=days[0]), index
        elif index in days and self.kinds.get(index + 1) == "clock":
            day, time = index, index + 1
        else:
            return None
        rows = {line: dict(enumerate(self.rows[line])) for line in cells}
        return {line: f"{row.get(day, '?')} {row.get(time, '?')}" for line, row in rows.items()}

    def _summary_lines(self) -> set[int]:
        """Rows at the foot such as "Total", whose label is no ordinary value of the table."""
        lines = list(self.rows)
        foot = {line: cell for line in lines[-5:] for cell in self.rows[line] if _SUMMARY.fullmatch(cell)}
        return {line for line, label in foot.items() if sum(label in row for row in self.rows.values()) == 1}


def _clean(cell: str) -> str:
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).translate(_TYPOGRAPHY)
    cell = " ".join(cell.split()).removeprefix("'")
    return stamp.expand(r"\1-\2-\3 \4:\5:\6") if (stamp := _COMPACT_STAMP.fullmatch(cell)) else cell


def _split(text: str, delimiter: str, path: FilePath) -> Rows:
    """The rows that hold something."""
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows: Rows = {}
    line = 1
    try:
        for cells in reader:
            row = [_clean(cell) for cell in cells]
            is_comment = any(row) and _COMMENT.match(row[0]) and not any(map(kind, row))
            if any(row) and not (is_comment and rows):  # a comment at the top may be the header
                rows[line] = row[1:] if delimiter == " " and row[0] == "#" else row
            if any(cell.count("\n") > 20 for cell in cells) or (cells and cells[-1].endswith("\n")):
                raise csv.Error("a quotation mark is never closed")
            line = reader.line_num + 1
    except csv.Error as error:
        raise file_error("bad-samples", path, f"line {line} is not valid CSV ({error})") from None
    return rows


def _delimiter(text: str, path: FilePath, decimal: str | None) -> str:
    lines = [line for line in text.split("\n", _ROWS_LOOKED_AT)[:_ROWS_LOOKED_AT] if line.strip(" \t,;")]
    unquoted = [re.sub(r'"[^"]*"', "", line) for line in lines if re.search(r"\d", line)]
    for delimiter in "\t;|":
        if sum(delimiter in line for line in unquoted) > len(unquoted) / 2:
            return delimiter
    whole = [kind(_clean(line.strip('"'))) for line in lines]
    if not lines or sum(map(bool, whole)) < len(lines) / 2:  # the lines are not single values
        by_comma = sum("," in line for line in unquoted) > len(unquoted) / 2
        return "," if by_comma or not any(" " in line.strip() for line in unquoted) else " "
    # Each line could be one value, such as 1,5 or 12:00:00,250. Only a header or the caller can tell.
    start = next((index for index, found in enumerate(whole) if found), 0)
    heading = re.sub(r'"[^"]*"', "", lines[start - 1]) if start else None
    values = [line for line, found in zip(lines, whole, strict=True) if found]
    if decimal != "," and all("," in line and '"' not in line for line in values):
        return "," if ("," in heading if heading else whole[start] == "number") else "\t"
    one_column = "date" in whole or (heading is not None and len(heading.split()) == 1)
    return " " if all(re.search(r"\d +\d", line) for line in values) and not one_column else "\t"


def _kinds(rows: Rows) -> dict[int, str]:
    """The columns in which at least half of the filled cells are of one kind."""
    tallies: dict[int, Counter[str | None]] = {}
    looked_at = list(rows.values())[:_ROWS_LOOKED_AT]
    for row in looked_at:
        for index, cell in enumerate(row):
            if cell.casefold() not in _MISSING:
                tallies.setdefault(index, Counter())[kind(cell)] += 1
    kinds = {}
    for index, tally in sorted(tallies.items()):
        found = max(("number", "clock", "date"), key=tally.__getitem__)
        if tally[found] >= max(tally.total() / 2, min(2, len(looked_at) - 1), 1):
            kinds[index] = found
    return kinds


def _header_line(above: Rows, kinds: dict[int, str], column: str | int | None) -> int:
    """Of the rows above the first value, the one that names the columns; 0 if there is none.

    It need not be the last: a row of units may follow it, or rows whose value is missing or faulty.
    """

    def is_heading(cell: str) -> bool:
        return cell.casefold() not in _MISSING and not _FAULTY_VALUE.fullmatch(cell)

    name = _clean(str(column)).casefold() if isinstance(column, str) and not column.isdecimal() else None

    def merit(line: int) -> tuple[bool, bool, bool, int]:
        row = above[line]
        headings = any(is_heading(cell) for index, cell in enumerate(row) if index in kinds)
        return name in [cell.casefold() for cell in row], headings, not _is_units(row), line

    return max(above, key=merit, default=0)


def _is_units(row: list[str]) -> bool:
    return all(cell.strip("[]()").casefold() in {*SECONDS, "unit", "units", "-", ""} for cell in row)


def _is_data(row: list[str], kinds: dict[int, str]) -> bool:
    return any(kind(cell) == kinds[index] for index, cell in enumerate(row) if index in kinds)
