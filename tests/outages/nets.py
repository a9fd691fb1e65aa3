"""Small pandapower nets, each with one trait, and pandapower as the judge of their outages."""

import copy

import numpy as np
import pandapower as pp
from pandapower.topology import unsupplied_buses

LINE = "243-AL1/39-ST1A 110.0"
TAP = {"tap_side": "hv", "tap_pos": 0, "tap_neutral": 0, "tap_min": -9, "tap_max": 9, "tap_changer_type": "Ratio"}
# pandapower takes a while to make an empty net.
_EMPTY = pp.create_empty_network()


def buses(*levels_kv, vm_pu=1.03):
    """The first bus has the external grid. Limits are 0.95 to 1.05 pu, and so 0.9 to 1.1 after an outage."""
    net = copy.deepcopy(_EMPTY)
    pp.create_buses(net, len(levels_kv), list(levels_kv), min_vm_pu=0.95, max_vm_pu=1.05)
    pp.create_ext_grid(net, 0, vm_pu)
    return net


def town(*further_kv):
    """Three long lines feed bus 1."""
    net = buses(110, 110, *further_kv)
    pp.create_lines(net, [0] * 3, [1] * 3, 70, LINE)
    return net


def step_up():
    net = town(10.5)
    pp.create_load(net, 1, 150, 125)
    pp.create_transformer_from_parameters(net, 1, 2, 200, 110, 10.5, 0.3, 12, 0, 0)
    pp.create_gen(net, 2, 50, 1.04, min_q_mvar=-40, max_q_mvar=150, controllable=True, min_p_mw=0, max_p_mw=80)
    pp.create_shunt(net, 1, -10, step=0, max_step=1)
    return net


def radial_load():
    net = town(110)
    pp.create_line(net, 1, 2, 3, LINE)
    pp.create_load(net, 1, 10, 3)
    pp.create_load(net, 2, 80, 100)
    pp.create_shunt(net, 1, -20, step=5, max_step=6)
    return net


def wind_farm():
    net = town()
    pp.create_load(net, 1, 150, 125)
    pp.create_sgen(net, 1, 90, 95)
    return net


def add_three_winding(net, *at, kv=(220, 110, 20)):
    sizes = 100, 100, 40, 12, 10, 14, 0.3, 0.3, 0.3, 0, 0
    pp.create_transformer3w_from_parameters(net, *at, *kv, *sizes, tap_step_percent=1.25, **TAP)


def three_winding():
    net = buses(220, 110, 20, vm_pu=1.02)
    for _ in range(2):
        add_three_winding(net, 0, 1, 2)
    pp.create_load(net, 1, 70, 38)
    pp.create_load(net, 2, 30, 20)
    return net


def two_infeeds(load=1.0):
    net = buses(110, 110, 110, 110, vm_pu=1.02)
    pp.create_ext_grid(net, 3, 1.02)
    pp.create_lines(net, [0, 1, 2], [1, 2, 3], [20, 35, 25], LINE)
    pp.create_load(net, 1, 45 * load, 22 * load)
    pp.create_load(net, 2, 35 * load, 15 * load)
    pp.create_shunt(net, 1, -8, step=1, max_step=2)
    return net


def one_tap():
    net = buses(110, 20, vm_pu=1.02)
    pp.create_transformer_from_parameters(net, 0, 1, 40, 110, 20, 0.3, 12, 30, 0.1, tap_step_percent=1.5, **TAP)
    pp.create_load(net, 1, 28, 12)
    return net


def without(net, name):
    """The voltages of the supplied buses, or None; and the load that is cut off. `name` starts as "line 3" does.

    pandapower gives up an island with no slack, so a generator that is cut off with some load becomes one.
    """
    table, index = name.split()[:2]
    net[table].loc[int(index), "in_service"] = False
    try:
        dead = unsupplied_buses(net) if len(net.gen) else ()
        for unit in (
            net.gen[net.gen.bus.isin(dead) & net.gen.in_service].sort_values("max_p_mw").index[::-1] if dead else ()
        ):
            before = unsupplied_buses(net)
            net.gen.loc[unit, "slack"] = net.gen.bus[unit] in before
            net.gen.loc[unit, "slack"] &= net.load.bus.isin(before - unsupplied_buses(net)).any()
        pp.runpp(net, lightsim2grid=False, enforce_q_lims=True, numba=False, max_iteration=30)
        lost = net.load.p_mw[net.load.in_service & net.res_bus.vm_pu[net.load.bus].isna().to_numpy()].sum()
        return net.res_bus.vm_pu.dropna().to_numpy(), float(lost)
    except pp.LoadflowNotConverged:
        return None, np.nan
    finally:
        net[table].loc[int(index), "in_service"], net.gen["slack"] = True, False


def assert_agrees(net, rows, band=(0.9, 1.1), initial=False):
    """The status and the worst voltage of each outage are pandapower's."""
    for row in rows:
        vm, lost = without(net, row.name)
        status, excess = (row.initial_status, row.initial_excess_pu) if initial else (row.status, row.excess_pu)
        if vm is None:
            assert status == "no_solution", row
            continue
        theirs = max(band[0] - vm.min(), vm.max() - band[1], 0.0)
        assert excess is not None, row
        assert abs(excess - theirs) < 2e-5, (row, theirs)
        assert status == ("holds" if theirs < 1e-4 else "broken") or abs(theirs - 1e-4) < 2e-5, row
        assert abs(row.lost_load_mw - lost) < 1e-5, (row, lost)
