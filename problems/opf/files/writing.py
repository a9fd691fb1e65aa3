"""Writes a solved case: into the text of the user's file where the format is the same, or else converted."""

from pathlib import Path

import attrs
import numpy as np

from ipxframe.core.arrays import Mask
from ipxframe.core.errors import InputError
from ipxframe.problems.opf.files.atomic import FilePath, check_writable, write_atomically
from ipxframe.problems.opf.files.matpower import writer as matpower_writer
from ipxframe.problems.opf.files.matpower.reader import MatpowerSource, read_matpower, read_pypower
from ipxframe.problems.opf.files.pandapower.source import PandapowerSource, updated_json
from ipxframe.problems.opf.files.psse import writer as raw_writer
from ipxframe.problems.opf.files.psse.reader import RawSource, read_raw
from ipxframe.problems.opf.files.text import Text
from ipxframe.problems.opf.network import Generators, Network, Settings as Settings


def check_case_output(path: FilePath, network: Network) -> None:
    """Raises at once what `write_case` would raise about this path."""
    from_json = isinstance(network.source, PandapowerSource) and network.source.json is not None
    suffixes = (".m", ".raw", ".json") if from_json else (".m", ".raw")
    if Path(path).suffix.lower() not in suffixes:
        raise InputError(f"{path}: the name must end in {' or '.join(suffixes)}, which sets the format")
    check_writable(path, inputs=[network.path])


def write_case(path: FilePath, network: Network, settings: Settings) -> tuple[str, ...]:
    """Writes the network with these settings, in the format of the suffix. Returns warnings of what was left out."""
    check_case_output(path, network)
    suffix, stem = Path(path).suffix.lower(), Path(path).stem
    warnings: list[str] = []
    content = updated_json(network, settings) if suffix == ".json" else _updated(network, settings, suffix, stem)
    if content is None:
        solved = settings.applied_to(network)
        keeps_charging = ~raw_writer.is_transformer(solved) | (suffix == ".m")
        plain, warnings = _plain(solved, keeps_charging)
        content = matpower_writer.new_file(plain, stem) if suffix == ".m" else raw_writer.new_file(plain)
    write_atomically(path, content, inputs=[network.path])
    return tuple(f"{path}: {warning}" for warning in warnings)


def _updated(network: Network, settings: Settings, suffix: str, stem: str) -> bytes | None:
    """None where the source is in another format, or the network has been changed in ways that it cannot take."""
    source, solved = network.source, settings.applied_to(network)
    if suffix == ".m" and isinstance(source, MatpowerSource):
        case = source.case
        original = read_matpower(case) if isinstance(case, Text) else read_pypower(case)
        if _outline(original) != _outline(network):
            return None
        if isinstance(case, Text):
            return matpower_writer.updated_file(case, original, solved, stem)
        return matpower_writer.updated_matrices(case, original, solved, stem)
    if suffix == ".raw" and isinstance(source, RawSource):
        raw = read_raw(source.text)
        is_same = _outline(raw.network) == _outline(network) and raw_writer.can_hold(raw, settings.changes)
        if is_same and _same_numbers(settings.applied_to(raw.network), solved):
            return raw_writer.updated_file(raw, solved)
    return None


def _outline(network: Network) -> tuple[float, ...]:
    return network.base_mva, len(network.buses.number), len(network.generators.bus), len(network.branches.ratio)


def _same_numbers(first: Network, second: Network) -> bool:
    return all(
        np.array_equal(column, other)
        for table in ("buses", "generators", "branches")
        for column, other in zip(
            *(attrs.astuple(getattr(case, table), recurse=False) for case in (first, second)), strict=True
        )
    )


def _plain(network: Network, keeps_charging: Mask) -> tuple[Network, list[str]]:
    """The same power flow with only what every format has: branch shunts become bus shunts, and DC terminals loads."""
    buses, generators, branches = network.buses, network.generators, network.branches
    half = (branches.g_pu + 1j * np.where(keeps_charging, 0, branches.b_pu)) / 2
    at_from = branches.g_from_pu + 1j * branches.b_from_pu + half / branches.ratio**2
    at_to = branches.g_to_pu + 1j * branches.b_to_pu + half
    shunt = np.zeros(len(buses.number), complex)
    for end, admittance in ((branches.from_bus, at_from), (branches.to_bus, at_to)):
        np.add.at(shunt, buses.rows(end), admittance * branches.in_service * network.base_mva)
    injected = np.zeros(len(buses.number), complex)
    terminals = generators.is_dc_terminal & generators.in_service
    np.add.at(injected, buses.rows(generators.bus), (generators.p_mw + 1j * generators.q_mvar) * terminals)
    shift = int(buses.number.min() == 0)
    units = {
        name: column[~generators.is_dc_terminal] for name, column in attrs.asdict(generators, recurse=False).items()
    }
    plain = attrs.evolve(
        network,
        buses=attrs.evolve(
            buses,
            number=buses.number + shift,
            p_load_mw=buses.p_load_mw - injected.real,
            q_load_mvar=buses.q_load_mvar - injected.imag,
            g_shunt_mw=buses.g_shunt_mw + shunt.real,
            b_shunt_mvar=buses.b_shunt_mvar + shunt.imag,
        ),
        generators=Generators(**units | {"bus": units["bus"] + shift}),
        branches=attrs.evolve(branches, from_bus=branches.from_bus + shift, to_bus=branches.to_bus + shift),
    )
    warnings = {
        "written from the network model, without the costs, areas, shunt steps and other data of the input": True,
        "every bus number is raised by 1, since the format has no bus 0": shift,
        "DC lines are written as loads": terminals.any(),
        "the shunts of branches are written on their buses": shunt.any(),
        "their conductance is part of the reported losses, but not of this file's branch losses": shunt.real.any(),
    }
    return plain, [warning for warning, applies in warnings.items() if applies]
