"""What a bound covers, how strong it is, and how it ends."""

import signal
from unittest import mock

import attrs
import numpy as np
import pytest

import ipxframe
from ipxframe.grid import InverterPlant, OperatingState, Options, Part, ReactiveOpf, Statcom, Svc, VoltageDependentLoad
from ipxframe.problems.opf.bound import prove_bound, search, solving
from tests.cases import matpower_case, shared_file
from tests.opf.networks import PAPER, REFERENCE_MODEL, changed, side_by_side
from tests.opf.user_parts import Export, SeriesCapacitor, VoltageCost


def posed(case="ieee14", **options):
    return ReactiveOpf(ipxframe.read_case(case), Options(**REFERENCE_MODEL | options))


@attrs.frozen
class Stating(Part):
    state: object

    def build(self, grid):
        self.state(grid)


@pytest.mark.parametrize(("case", "least", "losses"), [("case57", 24.4722, 24.6264), ("case118", 112.5016, 114.9351)])
def test_the_bound_is_no_weaker_than_the_plain_semidefinite_relaxation(case, least, losses):
    assert least < prove_bound(posed(matpower_case(case)), losses).lower_bound_mw < losses


@pytest.mark.parametrize(("case", "best"), [("ieee14", 13.630091), ("ieee30", 17.833874)])
def test_the_papers_cases_are_proved_with_time_to_spare(case, best):
    assert 0.9999 * best < prove_bound(posed(case, **PAPER), best, 1e9).lower_bound_mw < best


COVERED = {
    "continuous": {"continuous": True},
    "fine steps": {"tap_range": (0.9, 1.1, 0.002)},
    "move limit": {"max_moves": 0},
    "distributed slack": {"distributed_slack": True},
    "bank": {"shunts": {9: [0, 5, 39]}},
    "reserve": {"reserve": 0.2},
    "rating": {"branch_ratings": {14: 5}, "ratings": True},
    "current": {"branch_ratings": {14: 5}, "current_ratings": True},
    "open limits": {"q_limits": {2: (-np.inf, np.inf), 3: (0, np.inf), 6: (-np.inf, 5)}},
    "devices": {"parts": [Svc(14, -9, 9), Statcom(10, 5), InverterPlant(12, 3.0), VoltageDependentLoad(current=0.3)]},
    "a user's parts": {"parts": [SeriesCapacitor(), Export([1], 150)]},
    "shifter": {"case": changed("ieee14", "branches", [3], shift_deg=2.0), "phase_shifters": True},
    "islands": {"case": side_by_side("ieee14", "ieee14"), "continuous": True},
}


@pytest.mark.parametrize("options", COVERED.values(), ids=COVERED)
def test_what_is_covered_has_a_close_bound(options):
    losses = ipxframe.solve_case(problem := posed(**options)).losses_mw
    proved = prove_bound(problem, None)
    assert 0.998 * losses < proved.lower_bound_mw < losses
    assert "leaves out" not in proved.message


@pytest.mark.parametrize("name", ["raw/go_c2_ieee14_s1.raw", "raw/case4_3wtf_vnom0_cw2.raw"])
def test_files_with_correction_tables_banks_and_three_windings(name):
    losses = ipxframe.solve_case(problem := ReactiveOpf(ipxframe.read_case(shared_file(f"cases/{name}")))).losses_mw
    assert 0.99 * losses < prove_bound(problem, None).lower_bound_mw < losses


def test_tightening_stops_a_negative_resistance_from_generating():
    problem = posed(changed("ieee14", "branches", [13], r_pu=-0.02), taps=())
    losses = ipxframe.solve_case(problem).losses_mw
    quick, patient = (prove_bound(problem, losses, ticks).lower_bound_mw for ticks in (None, 1000))
    assert losses - patient < (losses - quick) / 2
    assert patient < losses


def test_best_effort_is_bounded_within_its_wider_limits():
    narrow = {"vmin": 0.99, "vmax": 1.0}
    proved = prove_bound(posed(**narrow), None)
    assert (proved.is_infeasible, proved.lower_bound_mw) == (True, None)
    problem = posed(**narrow, best_effort=True, continuous=True)
    proved = prove_bound(problem, None)
    assert 13 < proved.lower_bound_mw < ipxframe.solve_case(problem).losses_mw
    assert "as best effort widens them" in proved.message


def test_limits_that_cannot_be_read_and_further_states_are_left_out_by_name():
    def angle(grid):
        grid.limit("angle", grid.buses[1].va_deg - grid.buses[2].va_deg, upper=1.0)

    network = ipxframe.read_case("ieee14")
    states = [OperatingState("peak", changed(network, "buses", p_load_mw=lambda p: 9 * p))]
    proved = prove_bound(ReactiveOpf(network, Options(parts=Stating(angle), **REFERENCE_MODEL), states=states), None)
    assert proved.lower_bound_mw == pytest.approx(13.3419, abs=1e-3)
    assert "leaves out the limit 'angle', the further operating states" in proved.message


def exponential_load(grid):
    grid.buses[9].q_load_mvar *= grid.buses[9].vm_pu ** 1.5


def ratio_by_voltage(grid):
    grid.branches[3].ratio = grid.buses[2].vm_pu


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"objective": "voltage"}, "the objective is 'voltage'"),
        ({"parts": VoltageCost()}, "the cost 'voltage cost'"),
        ({"voltage_weight": 1.0}, "the cost 'voltage deviation'"),
        ({"parts": Stating(exponential_load)}, "a device at bus 9"),
        ({"parts": Svc(14, -np.inf, 5)}, "a device at bus 14"),
        ({"parts": Stating(ratio_by_voltage)}, "branch 3 follows"),
        ({"parts": SeriesCapacitor(), "continuous": True}, "branch 2 has an impedance"),
        ({"voltage_limits": {3: (0.9, np.inf)}}, "bus 3 has no upper voltage limit"),
        ({"voltage_limits": {3: (0.9, 1e200)}}, "too large"),
        ({"case": changed("ieee14", "branches", [16, 19], in_service=False)}, "no path to a generator"),
    ],
)
def test_what_is_not_covered_has_no_bound_and_a_reason(options, reason):
    proved = prove_bound(posed(**options), None)
    assert (proved.lower_bound_mw, proved.is_infeasible) == (None, False)
    assert proved.message.startswith("There is no bound, because")
    assert reason in proved.message


def test_a_subclass_and_impossible_losses_have_no_bound():
    class Other(ReactiveOpf):
        pass

    assert "subclass" in prove_bound(Other(ipxframe.read_case("ieee14")), None).message
    assert prove_bound(posed(), 13.0).lower_bound_mw is None


def test_without_a_time_limit_the_clock_does_not_matter():
    problem = posed("ieee30")
    with mock.patch.object(solving.time, "perf_counter", lambda: 0.0):
        stopped = prove_bound(problem, 17.45)
    assert prove_bound(problem, 17.45) == stopped


def test_a_time_limit_or_ctrl_c_in_the_second_solve_keeps_the_first_bound():
    problem, usual = posed("ieee30"), signal.getsignal(signal.SIGINT)
    assert "the time ran out" in prove_bound(problem, 17.45, 0.0).message
    assert 17.26 < prove_bound(problem, 17.45, 32).lower_bound_mw < 17.44

    def interrupting(program, clock):
        def is_up(info=None):
            if info and max(program.cones) > 2 and info.iterations == 3:
                signal.raise_signal(signal.SIGINT)
            return clock.is_interrupted

        clock.is_up = is_up
        return solving.solved(program, clock)

    signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with mock.patch.object(search, "solved", interrupting):
            proved = prove_bound(problem, 17.45, 1e9)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, usual or signal.SIG_DFL)
    assert proved.is_interrupted
    assert 17.26 < proved.lower_bound_mw < 17.44


@pytest.mark.parametrize("fault", [type("PanicException", (BaseException,), {}), ValueError, KeyboardInterrupt])
@pytest.mark.parametrize("good_solves", [0, 1])
def test_what_the_solver_raises_does_not_escape(fault, good_solves):
    honest, calls = solving._by_clarabel, []

    def failing(*arguments):
        calls.append(None)
        if len(calls) > good_solves:
            raise fault
        return honest(*arguments)

    with mock.patch.object(solving, "_by_clarabel", failing):
        proved = prove_bound(posed(), 13.35, 1e9)
    assert proved.lower_bound_mw == (pytest.approx(13.0703, abs=1e-3) if good_solves else None)
    assert proved.is_interrupted == (fault is KeyboardInterrupt)
