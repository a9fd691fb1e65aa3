"""The voltages after every outage, beside pandapower's on SimBench grids and pypowsybl's on CGMES models."""

import argparse
import logging
from collections.abc import Callable
from pathlib import Path

import numpy as np

from benchmarks.tables import print_table
from ipxframe import read_case
from ipxframe.grid import Outage
from ipxframe.problems.opf.network import Network
from ipxframe.problems.opf.network.aftermath import Aftermaths
from ipxframe.problems.opf.network.outages import outages_of
from ipxframe.problems.opf.network.topology import find_topology
from ipxframe.studies import screen

_SIMBENCH = "1-HV-mixed--0-sw", "1-HV-urban--0-sw", "1-HV-mixed--2-no_sw", "mv_oberrhein"
_AGREES_PU = 1e-3
# The voltages after an outage by bus number, or None where the peer finds no solution.
# They are NaN at a bus that pypowsybl no longer lists, as only one element is left on it.
Peer = Callable[[Outage], dict[int, float] | None]


def compared(name: str, network: Network, peer: Peer) -> list[object]:
    """Limits that no voltage meets make a screen list the 20 lowest and the 20 highest."""
    outages, gaps = outages_of(network, "all"), {}
    low, high = (screen(network, outages, vmin=v, vmax=v + 0.1, outage_margin=0, workers=1) for v in (2.0, 0.1))
    for outage, *rows in zip(outages, low.outages, high.outages, strict=True):
        ours, theirs = {limit.element: limit.value for row in rows for limit in row.violations}, peer(outage)
        if not (ours and theirs):
            gaps[outage.name] = np.inf if ours or theirs else 0.0
            continue
        ours = {bus: vm for bus, vm in ours.items() if not np.isnan(theirs.get(bus, 0.0))}
        theirs = {bus: vm for bus, vm in theirs.items() if not np.isnan(vm)}
        extremes = (abs(each(ours.values()) - each(theirs.values())) for each in (min, max))
        gaps[outage.name] = max(*extremes, *(abs(vm - theirs.get(bus, np.inf)) for bus, vm in ours.items()))
    apart = [f"{outage}: {gap:.1e}" for outage, gap in gaps.items() if gap > _AGREES_PU]
    largest = max(gap for gap in gaps.values() if gap <= _AGREES_PU)
    losing = sum(bool(row.lost_load_mw) for row in low.outages)
    return [name, len(gaps), losing, len(gaps) - len(apart), f"{largest:.0e}", "; ".join(apart[:8])]


def beside_pandapower(name: str) -> list[object]:
    import pandapower
    import pandapower.networks
    import simbench

    net = pandapower.networks.mv_oberrhein() if name == "mv_oberrhein" else simbench.get_simbench_net(name)

    def peer(outage: Outage) -> dict[int, float] | None:
        table, index = outage.name.split()[:2]
        net[table].loc[int(index), "in_service"] = False
        try:
            pandapower.runpp(net, enforce_q_lims=True, numba=False, lightsim2grid=False)
            return dict(net.res_bus.vm_pu.dropna())
        except pandapower.LoadflowNotConverged:
            return None
        finally:
            net[table].loc[int(index), "in_service"] = True

    return compared(name, read_case(net), peer)


def beside_pypowsybl(path: Path) -> list[object]:
    """The peer gets our reference and our shares of a lost power, as it would spread the change in losses too."""
    import pypowsybl
    from pypowsybl import loadflow

    from ipxframe.problems.opf.files.iidm.source import load

    network, whole = read_case(path), load(path, path.read_bytes())
    inventory, keys, text = network.names.inventory, [*whole.get_buses().index], whole.save_to_string()
    aftermaths = Aftermaths(network, find_topology(network), is_distributed=False)

    def peer(outage: Outage) -> dict[int, float] | None:
        grid, left = (
            pypowsybl.network.load_from_string("grid.xiidm", text),
            aftermaths.of(outage, outage.applied_to(network)).network,
        )
        for key in grid.get_generators().index.intersection([*inventory.generator_ids]):
            grid.update_generators(id=key, target_p=left.generators.p_mw[inventory.generator_ids[key][0] - 1])
        for ids, rows in ((inventory.branch_ids, outage.branches), (inventory.generator_ids, outage.generators)):
            # A tie line goes before its halves.
            for key in [key for key, own in ids.items() if {*own} <= {*rows}][::-1]:
                grid.remove_elements(key)
        topology = find_topology(left)
        slack = ",".join(keys[row] for row in topology.buses[topology.is_reference])
        parameters = loadflow.Parameters(
            distributed_slack=False,
            read_slack_bus=False,
            component_mode=loadflow.ComponentMode.ALL_CONNECTED,
            voltage_init_mode=loadflow.VoltageInitMode.DC_VALUES,
            provider_parameters={
                "slackBusSelectionMode": "NAME",
                "slackBusesIds": slack,
                "newtonRaphsonConvEpsPerEq": "1e-7",
            },
        )
        if loadflow.run_ac(grid, parameters)[0].status != loadflow.ComponentStatus.CONVERGED:
            return None
        buses = grid.get_buses().join(grid.get_voltage_levels().nominal_v, on="voltage_level_id")
        solved = (buses.v_mag / buses.nominal_v).dropna()
        return {k: solved.get(key, np.nan) for k, key in enumerate(keys, 1) if key in solved or key not in buses.index}

    return compared(path.stem, network, peer)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=_SIMBENCH, help="SimBench codes, mv_oberrhein, or CGMES archives")
    logging.disable(logging.WARNING)
    cases = parser.parse_args().cases
    rows = (beside_pypowsybl(Path(case)) if Path(case).is_file() else beside_pandapower(case) for case in cases)
    header = "case", "outages", "cut load off", "agree within 1e-3 pu", "largest gap of those, pu", "the others"
    print_table("Outages beside the peers", header, rows)


if __name__ == "__main__":
    main()
