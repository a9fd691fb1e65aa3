"""Excel workbooks as CSV text, so that one reader serves both, and CSV rows as a workbook."""

import csv
import datetime
import io
import itertools
import math
import re
import warnings
import zipfile
from collections.abc import Iterable, Sequence
from numbers import Real
from pathlib import Path
from typing import Any

import openpyxl
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

from ipxframe.core.errors import InputError
from ipxframe.problems.opf.files.text import MOST_ROWS, Text, check_row_count, check_time, check_unpacked_size

MOST_CELLS = 5_000_000
_VALUE = re.compile(rb"[</:](?:v|is)>")


def sheets_of(path: Path, data: bytes) -> list[Text]:
    """Each visible sheet, with a line for each row."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            if "xl/workbook.xml" not in archive.namelist():
                raise InputError(
                    f"{path}: the file is an archive, but no .xlsx workbook; save the sheet as .xlsx or CSV"
                )
            check_unpacked_size(path, sum(member.file_size for member in archive.infolist()))
            for name in (name for name in archive.namelist() if name.startswith("xl/worksheets/")):
                # To count in the XML takes a hundredth of the time that its parsing does.
                if (sheet := archive.read(name)).count(b"row>") > MOST_ROWS:
                    check_row_count(str(path), sum(map(bool, map(_VALUE.search, sheet.split(b"row>")))))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions, which bear on no value
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=computed).worksheets
                for computed in (True, False)
            )
            return [
                _as_text(f"{path}, sheet {each.title!r}", each, written)
                for each, written in zip(values, formulas, strict=True)
                if each.sheet_state == "visible"
            ]
    except InputError:
        raise
    except Exception as error:  # the archive and XML readers raise every kind for a damaged file
        raise InputError(f"{path}: the workbook is damaged: {type(error).__name__}: {error}") from error


def workbook(header: Sequence[str], rows: Iterable[Iterable[object]]) -> bytes:
    """Text stays text, even where it looks like a formula."""
    book, file = openpyxl.Workbook(), io.BytesIO()
    for number, row in enumerate(itertools.chain([header], rows), 1):
        for column, value in enumerate(row, 1):
            cell = book.worksheets[0].cell(number, column)
            if isinstance(value, Real) and math.isfinite(value):
                cell.value = value
            elif value is not None:
                cell.value, cell.data_type = ILLEGAL_CHARACTERS_RE.sub(" ", str(value)), "s"
    book.save(file)
    return file.getvalue()


def _as_text(label: str, sheet: Any, written: Any) -> Text:
    content, count = io.StringIO(), 0
    writer = csv.writer(content, lineterminator="\n")
    # Some programs state a size that is too small.
    sheet.reset_dimensions()
    written.reset_dimensions()
    for number, (cells, formulas) in enumerate(zip(sheet.iter_rows(), written.iter_rows(), strict=True), 1):
        count += len(cells) + 1
        check_time(label, number)
        if count > MOST_CELLS:
            raise InputError(f"{label}: more than the limit of {MOST_CELLS:,} cells")
        for cell, formula in zip(cells, formulas, strict=True):
            if formula.data_type == "f" and cell.value is None and cell.data_type == "n":
                reason = "a formula with no stored value; open the workbook in a spreadsheet and save it"
                raise InputError(f"{label}, line {number}: {formula.coordinate} is {reason}")
        writer.writerow([_cell_text(cell.value) for cell in cells])
    return Text(label, content.getvalue())


def _cell_text(value: object) -> str:
    if isinstance(value, datetime.datetime | datetime.time):
        return value.isoformat().replace("T", " ").removesuffix(":00")
    if isinstance(value, float):
        # As the sheet shows it: 0.1 + 0.2 is 0.3.
        return f"{value:.15g}"
    return "" if value is None else " ".join(str(value).splitlines())
