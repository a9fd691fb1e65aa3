"""Tables as spreadsheets save them and people type them, and CSV that is safe to open in a spreadsheet."""

import csv
import difflib
import io
import math
import operator
import re
import unicodedata
import warnings
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from pathlib import Path

import attrs

from ipxframe.core.errors import InputError
from ipxframe.problems.opf.files.atomic import TABLE, FilePath, write_atomically
from ipxframe.problems.opf.files.text import ZIP_MARK, Text, check_rows, check_time, legible, read_bytes, text_of

_DELIMITERS = ",;\t|"
_FORMULA = re.compile(r"'*\s*[=+\-@]|'*[\t\r]")
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?")
_MAY_BE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
# Another script, read as Windows-1252, gives runs of accented letters.
_GARBLED = re.compile(r"[^\x00-\x7f]{3}")
_TOTAL = re.compile(r"(grand |sub-?)?(totals?|sum|count|summe|gesamt|totale|totaal|somme|soma|suma|итого|合计|合計)\W*")
_FLAGS = {
    **dict.fromkeys(("yes", "y", "true", "1", "x"), True),
    **dict.fromkeys(("no", "n", "false", "0", ""), False),
}


@attrs.frozen
class Row:
    """A row of a table. A column that the table lacks reads as an empty cell."""

    label: str
    line: int
    cells: Mapping[str, str]
    delimiter: str
    decimal_mark: str  # empty where the table uses both
    others: tuple[str, ...]  # the columns that were passed over although this row fills them

    def error(self, message: str) -> InputError:
        return InputError(f"{self.label}, line {self.line}: {message}")

    def text(self, column: str) -> str:
        cell = self.cells.get(column, "")
        return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell

    def number(self, column: str) -> float | None:
        return self.parse_number(self.text(column), column) if self.text(column) else None

    def integer(self, column: str) -> int | None:
        value = self.number(column)
        if value is not None and not value.is_integer():
            raise self.error(f"{column} is {self.text(column)!r}; it must be a whole number")
        return None if value is None else int(value)

    def flag(self, column: str) -> bool:
        if self.text(column).lower() not in _FLAGS:
            raise self.error(f"{column} is {self.text(column)!r}; write yes or no")
        return _FLAGS[self.text(column).lower()]

    def items(self, column: str) -> list[str]:
        """The entries of a list in one cell. A comma between two digits separates only where decimals use a point."""
        cell = self.text(column)
        if re.fullmatch(r"[-+]?\d+,\d+", cell) and (self.decimal_mark != "," or self.delimiter == ","):
            raise self.error(f"{column} is {cell!r}, which could be one number or two; separate them by a space")
        if self.decimal_mark == "." and not re.search(r"[\s;|]", cell):
            cell = cell.replace(",", " ")
        return [item for item in re.split(r",?[\s;|]+", cell) if item]

    def parse_number(self, text: str, column: str) -> float:
        plain = text.replace("−", "-")
        if not _NUMBER.fullmatch(plain) or not math.isfinite(value := float(plain.replace(",", "."))):
            raise self.error(f"{column} has {text[:40]!r}, which is not a plain number")
        if _MAY_BE_THOUSANDS.fullmatch(plain) and plain[-4] != self.decimal_mark:
            raise self.error(f"{column} has {text!r}, which is ambiguous; use one decimal mark and no thousands marks")
        return value


def read_table(
    path: FilePath,
    *,
    columns: Collection[str],
    required: Collection[str] = (),
    spellings: Mapping[str, str] | None = None,
    telling: Collection[str] = (),
) -> list[Row]:
    """Reads the rows below the header, which is the first row to name the most of `columns` (lower_case names).

    Other columns are the user's own and are passed over, unless they look like a misspelling of a missing one.
    Of a workbook, the first sheet with such a header is read. `spellings` are patterns for the names of columns. With
    `telling` columns nothing is passed over: neither a cell in another column, nor a second table with one of those.
    """

    def name_of(cell: str) -> str:
        name = re.sub(r"[\s_-]+", "_", cell.lower())
        return next((column for column, pattern in (spellings or {}).items() if re.fullmatch(pattern, name)), name)

    readings = [(*_find_header(*reading, columns, name_of), *reading) for reading in _readings(Path(path))]
    known, header_line, header, text, delimiter = max(readings, key=lambda reading: reading[0])
    if not known:
        raise InputError(f"{path}: no header row found; expected columns among {', '.join(columns)}")
    if telling:
        _check_only_table([reading[3:] for reading in readings], (text, delimiter), header_line, telling, name_of)
    _check_header(text, header_line, header, columns, required)
    rows = []
    for line, cells in _records(text, delimiter, after=header_line):
        is_comment = cells[0].startswith("#") and not any(cells[1:])
        if is_comment or (len(cells) == len(header) and all(map(operator.eq, map(name_of, cells), header))):
            continue
        if any(cells[len(header) :]):
            raise text.error(line, f"more cells than the header has; quote any cell that holds a {delimiter!r}")
        for place, (name, cell) in enumerate(zip(header, cells, strict=False), 1) if telling else ():
            # A first column with no name counts the rows, as pandas writes it.
            if cell and name not in columns and not (place == 1 and name in ("", "#") and cell.isdecimal()):
                which = repr(name) if name else f"number {place}, which has no name,"
                raise text.error(line, f"the column {which} is not understood; the columns are {', '.join(columns)}")
        filled = {name: cell for name, cell in zip(header, cells, strict=False) if name and cell}
        if named := {name: cell for name, cell in filled.items() if name in columns}:
            rows.append((line, named, tuple(name for name in filled if name not in columns)))
    for line, named, _ in rows if text.guess else ():
        if odd := next(filter(_GARBLED.search, named.values()), None):
            advice = "save the table as .xlsx or as CSV in UTF-8"
            warnings.warn(
                f"{text.place(line)}: {odd!r} is read as {text.guess}; if that is wrong, {advice}", stacklevel=1
            )
            break
    mark = _decimal_mark((cell for _, cells, _ in rows for cell in cells.values()), delimiter)
    return [Row(text.label, line, cells, delimiter, mark, others) for line, cells, others in rows]


def is_total(name: str) -> bool:
    """Whether a row of this name is the sum that a spreadsheet puts below a table."""
    return bool(_TOTAL.fullmatch(name.casefold()))


def csv_line(cells: Iterable[object]) -> str:
    """One row, with its line end. None is an empty cell; text that a spreadsheet would run gets a leading quote."""
    line = io.StringIO()
    csv.writer(line).writerow(f"'{cell}" if isinstance(cell, str) and _FORMULA.match(cell) else cell for cell in cells)
    return line.getvalue().removesuffix("\r\n") + "\n"


def csv_text(header: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    return csv_line(header) + "".join(map(csv_line, rows))


def write_table(
    path: FilePath, header: Sequence[str], rows: Iterable[Iterable[object]], *, inputs: Iterable[FilePath | None] = ()
) -> None:
    """A workbook for a name that ends in .xlsx, and otherwise CSV."""
    if Path(path).suffix.lower() == ".xlsx":
        from ipxframe.problems.opf.files.workbooks import workbook

        write_atomically(path, workbook(header, rows), inputs=inputs)
    else:
        write_atomically(path, csv_text(header, rows), inputs=inputs, suffixes=TABLE)


def _readings(path: Path) -> list[tuple[Text, str]]:
    """Each text that the table may be in, with each delimiter that it may have."""
    data = read_bytes(path)
    if not data.startswith(ZIP_MARK):
        check_rows(text := text_of(path, data), f'{_DELIMITERS} "')
        return [(text, delimiter) for delimiter in _DELIMITERS]
    from ipxframe.problems.opf.files.workbooks import sheets_of

    return [(sheet, ",") for sheet in sheets_of(path, data) or [Text(str(path), "")]]


def _records(text: Text, delimiter: str, after: int) -> Iterator[tuple[int, list[str]]]:
    """The rows that are not empty, with the line on which each starts."""
    lines = text.content.split("\n")[after:]
    reader = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    start = 0
    try:
        for cells in reader:
            if sum(line.count('"') for line in lines[start : reader.line_num]) % 2 and cells[-1].endswith("\n"):
                raise csv.Error("a quote is never closed")
            check_time(text.label, start)
            cleaned = [*map(_cleaned, cells)] if any(cells) else []
            if any(cleaned):
                yield after + start + 1, cleaned
            start = reader.line_num
    except csv.Error as error:
        raise text.error(after + start + 1, str(error)) from None


def _cleaned(cell: str) -> str:
    return (cell if cell.isascii() else unicodedata.normalize("NFC", legible(cell))).strip().strip("\u200b\ufeff")


def _find_header(
    text: Text, delimiter: str, columns: Collection[str], name_of: Callable[[str], str]
) -> tuple[int, int, list[str]]:
    """Among the first lines, the one with the most known names: how many, its number and its names."""
    candidates = []
    for number, line in enumerate(text.content.split("\n", 100)[:100], 1):
        names = [name_of(cell.strip().strip('"').strip()) for cell in line.split(delimiter)]
        candidates.append((len(set(names) & set(columns)), number, names))
    return max(candidates, key=lambda candidate: candidate[0])


def _check_only_table(
    readings: list[tuple[Text, str]],
    chosen: tuple[Text, str],
    header_line: int,
    telling: Collection[str],
    name_of: Callable[[str], str],
) -> None:
    """Neither on another sheet, nor above the header."""
    text, delimiter = chosen
    for sheet, _ in readings:
        if sheet is not text and _find_header(sheet, delimiter, telling, name_of)[0]:
            raise InputError(f"{sheet.label} is such a table too, and only one sheet is read; put all rows on one")
    above = text.content.split("\n", header_line)[: header_line - 1]
    known, line, _ = _find_header(attrs.evolve(text, content="\n".join(above)), delimiter, telling, name_of)
    if known and any(each.strip(delimiter + " ") for each in above[line:]):
        raise text.error(line, f"a table starts here and another in line {header_line}; put all rows under one header")


def _check_header(
    text: Text, line: int, header: Sequence[str], columns: Collection[str], required: Collection[str]
) -> None:
    absent = [column for column in columns if column not in header]
    for name in header:
        if name in columns and header.count(name) > 1:
            raise text.error(line, f"the column {name!r} appears twice")
        if name not in columns:
            # A unit after the name, as in "step (%)", may change the meaning.
            close = [column for column in absent if re.match(rf"{column}(\W|_\W)", name)]
            if close := close or difflib.get_close_matches(name, absent, cutoff=0.75):
                raise text.error(line, f"unknown column {name!r}; is {close[0]!r} meant?")
    if missing := [column for column in required if column in absent]:
        raise text.error(line, f"the column {missing[0]!r} is missing")


def _decimal_mark(cells: Iterable[str], delimiter: str) -> str:
    """Told by the numbers whose mark cannot be a thousands mark, or else by the delimiter."""
    clear = [cell for cell in cells if _NUMBER.fullmatch(cell) and not _MAY_BE_THOUSANDS.fullmatch(cell)]
    marks = [mark for mark in ".," if any(mark in cell for cell in clear)]
    if not marks:
        return "," if delimiter == ";" else "."
    return marks[0] if len(marks) == 1 else ""
