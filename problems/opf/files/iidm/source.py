"""What ties a network to the pypowsybl network that it came from, and how such a file is opened."""

import io
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

import attrs

from ipxframe.core.errors import InputError
from ipxframe.problems.opf.files.text import ZIP_MARK, check_unpacked_size

SIDES = ("ONE", "TWO", "THREE")
FORMATS = {".xiidm": "XIIDM", ".iidm": "XIIDM", ".xml": "XIIDM", ".jiidm": "JIIDM", ".biidm": "BIIDM"}


class Changer(NamedTuple):
    """A "ratio" or "phase" tap changer. `side` is empty on two windings. `setting` is the column that tells its tap."""

    kind: str
    id: str
    side: str
    row: int
    setting: str


class Unit(NamedTuple):
    """An element of pypowsybl's `table` that is the generator in this 0-based row."""

    table: str
    id: str
    row: int


@attrs.frozen(kw_only=True)
class IidmSource:
    """`bus_rows` goes by the ids of the bus view, and `banks` has the ids of the shunts by bus number."""

    bus_rows: dict[str, int]
    changers: tuple[Changer, ...]
    banks: dict[int, list[str]]
    units: tuple[Unit, ...]
    path: Path | None = None
    data: bytes = attrs.field(default=b"", repr=False)

    @property
    def suffixes(self) -> tuple[str, ...]:
        """Those that can be written."""
        return (*FORMATS, *[".zip"] * self.data.startswith(ZIP_MARK)) if self.path else ()


def load(path: Path, data: bytes) -> Any:
    try:
        if data.startswith(ZIP_MARK):
            with zipfile.ZipFile(io.BytesIO(data)) as archive:
                check_unpacked_size(path, sum(member.file_size for member in archive.infolist()))
                if not any(name.lower().endswith((*FORMATS, ".zip")) for name in archive.namelist()):
                    raise InputError(f"{path}: the file is a zip archive with no CGMES or XIIDM data; unpack it")
    except zipfile.BadZipFile as error:
        raise InputError(f"{path}: the zip archive is damaged: {error}") from None
    try:
        import pypowsybl
    except ImportError:
        raise InputError(f"{path}: reading it needs pypowsybl: pip install 'ipxframe[pypowsybl]'") from None
    try:
        # The profiles of a CGMES model may lie beside the file.
        is_archive = data.startswith(ZIP_MARK)
        return (
            pypowsybl.network.load_from_binary_buffer(io.BytesIO(data)) if is_archive else pypowsybl.network.load(path)
        )
    except pypowsybl.PyPowsyblError as error:
        raise InputError(f"{path}: pypowsybl cannot read it: {error}") from error
