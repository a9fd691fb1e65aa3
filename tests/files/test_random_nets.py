"""On any small net of any kinds of element, `runpp` finds our voltages, before and after."""

import copy
import functools

import attrs
import pytest
from hypothesis import assume, given, settings, strategies as st

from benchmarks.peer_flows import pandapower_distance
from ipxframe import solve_case

pp = pytest.importorskip("pandapower")

CABLE = "NA2XS2Y 1x185 RM/25 12/20 kV"


@functools.cache
def feeder():
    net = pp.create_empty_network()
    pp.create_bus(net, 110)
    pp.create_buses(net, 4, 20)
    pp.create_ext_grid(net, 0, 1.01)
    pp.create_transformer(net, 0, 1, "25 MVA 110/20 kV")
    pp.create_lines(net, [1, 2, 3], [2, 3, 4], 2.0, CABLE)
    pp.create_loads(net, [2, 4], 2.0, 1.0)
    return net


def three_windings(net, bus, size):
    low = pp.create_bus(net, 10)
    kind = {"tap_side": ("hv", "mv", "lv")[bus % 3], "tap_at_star_point": size > 0.5}
    pp.create_transformer3w(net, 0, bus, low, "63/25/38 MVA 110/20/10 kV", tap_pos=1)
    net.trafo3w.loc[net.trafo3w.index[-1], ["shift_mv_degree", "tap_step_degree", *kind]] = 150, 0, *kind.values()
    pp.create_load(net, low, size, size / 2)


def beyond_a_switch(net, bus, size):
    other = pp.create_bus(net, 20)
    pp.create_switch(net, bus, other, "b", z_ohm=0.1 * (size > 0.5))
    pp.create_load(net, other, size, const_i_p_percent=30)


def tap(**columns):
    def change(net, bus, size):
        net.trafo[[*columns, "tap_pos"]] = *columns.values(), bus - 2

    return change


KINDS = {
    "load": lambda net, bus, size: pp.create_load(net, bus, size, size / 3, scaling=0.8),
    "zip load": lambda net, bus, size: pp.create_load(net, bus, size, size, const_z_p_percent=50, const_i_q_percent=70),
    "sgen past its limit": lambda net, bus, size: pp.create_sgen(net, bus, size, size, max_q_mvar=0.1, min_q_mvar=0),
    "inverter": lambda net, bus, size: pp.create_sgen(net, bus, size, sn_mva=2, scaling=0.5, controllable=True),
    "storage": lambda net, bus, size: pp.create_storage(
        net, bus, size, 1, min_q_mvar=-1, max_q_mvar=0.5, controllable=True
    ),
    "motor": lambda net, bus, size: pp.create_motor(net, bus, size, 0.85),
    "asymmetric load": lambda net, bus, size: pp.create_asymmetric_load(net, bus, size / 3, 0.1),
    "ward": lambda net, bus, size: pp.create_ward(net, bus, size, 0.1, 0.2, size),
    "xward": lambda net, bus, size: pp.create_xward(net, bus, size, 0.1, 0.1, 0.1, 1, 20, 1.0),
    "bank": lambda net, bus, size: pp.create_shunt(net, bus, -size, size / 90 * size, vn_kv=21, step=1, max_step=3),
    "one-step reactor": lambda net, bus, size: pp.create_shunt(net, bus, size),
    "impedance": lambda net, bus, size: pp.create_impedance(net, 1, 4, 0.02, 0.1 + size, 10, gf_pu=0.001, bt_pu=0.01),
    "open line": lambda net, bus, size: pp.create_switch(net, 4, pp.create_line(net, 1, 4, 5, CABLE), "l", False),
    "three windings": three_windings,
    "switch": beyond_a_switch,
    "lv tap": tap(tap_side="lv"),
    "untyped tap": tap(tap_changer_type=None),
    "skew tap": tap(tap_step_degree=5.0),
    "pi model": lambda net, *_: pp.set_user_pf_options(net, trafo_model="pi", trafo3w_losses="star"),
    "constant loads": lambda net, *_: pp.set_user_pf_options(net, voltage_depend_loads=False),
}
# Two on one bus would need one setpoint.
REGULATORS = {
    "gen": lambda net, bus, size: pp.create_gen(net, bus, size, 0.99, min_q_mvar=-2, max_q_mvar=2),
    "fixed gen": lambda net, bus, size: pp.create_gen(net, bus, size, 0.99, controllable=False),
    "svc": lambda net, bus, size: pp.create_svc(net, bus, 40, -80, 0.99, 135),
    "fixed svc": lambda net, bus, size: pp.create_svc(net, bus, 40, -80, 1.0, 120, controllable=False),
    "statcom": lambda net, bus, size: pp.create_ssc(net, bus, 0.5, 10, 0.99),
    "dc line": lambda net, bus, size: pp.create_dcline(net, 0, bus, size, 1, 0.01, 1.01, 0.99, 5, -2, -2, 2, 2),
}


def chosen(kinds, most):
    element = st.tuples(st.sampled_from(sorted(kinds)), st.integers(2, 4), st.sampled_from([0.25, 0.5, 1.0]))
    return st.lists(element, min_size=most // 2, max_size=most)


@settings(max_examples=25)
@given(elements=chosen(KINDS, 7), regulators=chosen(REGULATORS, 1))
def test_runpp_finds_our_voltages(elements, regulators):
    net = copy.deepcopy(feeder())
    for kind, bus, size in elements + regulators:
        (KINDS | REGULATORS)[kind](net, bus, size)
    if len(net.svc) + len(net.ssc):  # runpp then starts from equal angles, which a shift of 150° defeats
        net.trafo["shift_degree"] = net.trafo3w["shift_mv_degree"] = 0.0
    answer = solve_case(net, diagnose=False)
    assume(answer.solved)
    assert not answer.omissions
    before = [bus._replace(vm_pu=bus.initial_vm_pu) for bus in answer.buses]
    assert pandapower_distance(net, attrs.evolve(answer, buses=before)) < 1e-6
    answer.apply_to_pandapower(net)
    assert pandapower_distance(net, answer) < 1e-6
