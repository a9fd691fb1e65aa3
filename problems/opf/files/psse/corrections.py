"""Impedance correction tables: a factor on a transformer's impedance, by its ratio or its angle."""

import numpy as np

from ipxframe.problems.opf.files.builder import NetworkBuilder
from ipxframe.problems.opf.files.psse.records import RawFile
from ipxframe.problems.opf.files.text import plain_number
from ipxframe.problems.opf.parts.curves import Curve

# The factor at each ratio or angle.
Table = dict[float, complex]

# The finest usual steps.
_STEPS = {"ratio": 0.00625, "shift_deg": 0.25}


def read_tables(file: RawFile) -> dict[float, Table]:
    """From version 34 the factors are complex, and a table may go on over further lines."""
    tables: dict[float, Table] = {}
    table: Table = {}
    for record in file.sections["impedance correction"]:
        numbers = [number for word in record.values if (number := plain_number(word or "0")) is not None]
        if len(numbers) < len(record.values):
            raise record.error("an impedance correction table holds something that is not a number")
        is_complex = file.version >= 34 and len(numbers) % 3 < 2
        if not (is_complex and len(numbers) % 3 == 0):
            table = tables[numbers.pop(0)] = {}
        for start in range(0, len(numbers) - 1, 2 + is_complex):
            if factor := complex(*numbers[start + 1 : start + 2 + is_complex]):
                table[numbers[start]] = factor
    return tables


def correct(builder: NetworkBuilder, table: Table, setting: str, unit: float) -> None:
    """Applies the table to the last branch, whose `setting` is `unit` times the table's. Beyond its ends it is flat."""
    branch, row, points = builder.branches[-1], len(builder.branches), {round(unit * t, 9): table[t] for t in table}
    settings = np.array(sorted(points))
    impedances = complex(branch["r_pu"], branch["x_pu"]) * np.array([points[each] for each in settings])
    now = np.interp(branch[setting], settings, impedances)
    settings, changes = np.r_[settings[0] - 1, settings, settings[-1] + 1], np.pad(impedances, 1, "edge") - now
    for column, present, values in (("r_pu", now.real, changes.real), ("x_pu", now.imag, changes.imag)):
        branch[column] = present
        if values.any():
            builder.curves.append(
                Curve(
                    table="branches",
                    element=row,
                    column=column,
                    follows=row,
                    setting=setting,
                    settings=tuple(settings.tolist()),
                    values=tuple(values.tolist()),
                    step=_STEPS[setting],
                )
            )
