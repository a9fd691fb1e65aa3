from pathlib import Path

import attrs
import numpy as np
import pytest
from scipy.spatial import KDTree

from ipxframe import InputError, preset, read_case, solve_case
from ipxframe.grid import Options
from ipxframe.problems.opf.network.transformers import branch_ends
from ipxframe.problems.opf.report import plot_grid, plot_pv_curves
from ipxframe.problems.opf.report.layout import positions
from ipxframe.studies.fingerprints import fingerprints
from tests.cases import matpower_case

pytestmark = pytest.mark.filterwarnings("error::UserWarning:matplotlib", "error::RuntimeWarning")


def unknown(count):
    return np.full((count, 2), np.nan)


@pytest.fixture(scope="module")
def answer():
    case = attrs.evolve(read_case("ieee14"), coordinates=1000.0 * np.column_stack(np.divmod(np.arange(14), 4)))
    return solve_case(case, shunts={9: [0, 19, 39]}, continuous=True, load_margin=0.5)


def test_the_maps_show_voltages_prices_and_moves_at_the_files_coordinates(answer):
    maps, xy = plot_grid(answer).axes[:2], answer.network.coordinates
    for axes, column in zip(maps, ("vm_pu", "price_mw_per_mvar"), strict=True):
        dots = axes.collections[0]
        shown = dict(zip(map(tuple, dots.get_offsets().tolist()), dots.get_array(), strict=True))
        assert [shown[tuple(place)] for place in xy] == [getattr(bus, column) for bus in answer.buses]
    marks = {line.get_marker(): line.get_xydata().tolist() for line in maps[0].lines if len(line.get_xydata())}
    assert marks["s"] == [xy[8].tolist()]
    assert marks["x"] == [((xy[tap.from_bus - 1] + xy[tap.to_bus - 1]) / 2).tolist() for tap in answer.taps]


def test_the_pv_curves_end_at_the_margins(answer, tmp_path):
    before, after = plot_pv_curves(answer).axes[0].lines[:2]
    ends = before.get_xdata()[-1], after.get_xdata()[-1]
    assert ends == pytest.approx((100 * answer.initial_load_margin, 100 * answer.load_margin))
    answer.write_report(tmp_path / "r.html")
    assert "PV curves" in (page := (tmp_path / "r.html").read_text(encoding="utf-8")) and "file&#x27;s coord" in page


def test_a_map_needs_the_case(answer):
    with pytest.raises(InputError, match="does not hold its case"):
        plot_grid(attrs.evolve(answer, network=None))


def test_a_layout_of_two_thousand_buses_hides_few_and_keeps_neighbours_near():
    case = read_case(matpower_case("case2383wp"))
    ends, count = branch_ends(case), len(case.buses.number)
    xy, again = (positions(ends, case.buses.base_kv, unknown(count))[0] for _ in range(2))
    assert np.array_equal(xy, again)
    xy /= np.ptp(xy)
    assert np.mean(KDTree(xy).query(xy, 2)[0][:, 1] < 0.003) < 0.1
    assert np.median(np.linalg.norm(xy[ends[0]] - xy[ends[1]], axis=1)) < 0.04


@pytest.mark.parametrize("ends", [[[], []], [[0], [0]], [[0, 0, 2], [1, 1, 3]], [[0, 0, 0, 0], [1, 2, 3, 4]]])
def test_islands_loops_and_twins_get_places_of_their_own(ends):
    ends = np.array(ends, dtype=int)
    count = ends.max(initial=0) + 1
    xy, is_from_file = positions(ends, np.zeros(count), unknown(count))
    assert not is_from_file and np.isfinite(xy).all() and len(np.unique(xy.round(1), axis=0)) == count


def test_a_bus_without_coordinates_stands_at_its_neighbour_and_longitudes_shrink():
    given = np.array([[10.0, 60.0], [12.0, 60.0], [np.nan, np.nan]])
    xy, is_from_file = positions(np.array([[0, 1], [1, 2]]), np.zeros(3), given)
    assert is_from_file and xy == pytest.approx(np.array([[5, 60], [6, 60], [6, 60]]))


def test_coordinates_leave_a_batchs_fingerprints_alone(answer):
    cases = answer.network, read_case("ieee14")
    first, second = (fingerprints(case, (), Options(), (), preset()) for case in cases)
    assert first == second


@pytest.mark.parametrize(("text", "expected"), [("48.1, 11.5", [11.5, 48.1]), ("0.0, 0.0", None), ("north, 1", None)])
def test_a_raw_file_has_the_coordinates_of_its_substations(text, expected, tmp_path):
    sample = (Path(__file__).parents[1] / "files/samples/yard36.raw").read_text()
    (tmp_path / "yard.raw").write_text(sample.replace("'YARD', 0.0, 0.0", f"'YARD', {text}"))
    found = read_case(tmp_path / "yard.raw").coordinates
    assert (None if found is None else found[1].tolist()) == expected


def test_a_pandapower_net_has_the_points_of_its_buses():
    net = pytest.importorskip("pandapower.networks").example_simple()
    net.bus["geo"] = ['{"type": "Point", "coordinates": [7.5, 48]}', None, "{", "[]", '{"coordinates": 3}', None, None]
    found = read_case(net).coordinates
    assert found[0].tolist() == [7.5, 48] and np.isnan(found[1:]).all()


def test_a_pypowsybl_network_has_the_positions_of_its_substations():
    network = pytest.importorskip("pypowsybl").network.create_eurostag_tutorial_example1_network()
    network.create_extensions("substationPosition", id=["P1", "P2"], latitude=[48.0, 49.0], longitude=[2.0, 3.0])
    assert read_case(network).coordinates.tolist() == [[2, 48], [2, 48], [3, 49], [3, 49]]
