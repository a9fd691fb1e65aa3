import base64
import math
import shutil
import subprocess
import sys
from html.parser import HTMLParser
from xml.etree import ElementTree

import attrs
import numpy as np
import pytest
from matplotlib.figure import Figure

from ipxframe import InputError, Status, read_case, solve_case
from ipxframe.cli import main
from ipxframe.problems.opf.answer import Answer
from ipxframe.problems.opf.records import Advice, Diagnosis
from ipxframe.problems.opf.report import plot_convergence, plot_moves, plot_reserves, plot_voltages, write_report

pytestmark = pytest.mark.filterwarnings("error")


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.pictures, self.pieces = set(), [], []
        self.feed(path.read_text(encoding="utf-8"))
        self.text = "|".join(self.pieces)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        for name, value in attributes:
            if name in ("src", "href"):
                data = base64.b64decode(value.removeprefix("data:image/svg+xml;base64,"), validate=True)
                self.pictures.append(ElementTree.fromstring(data))

    def handle_data(self, data):
        self.pieces.append(data)


@pytest.fixture(scope="module")
def answer():
    return solve_case("ieee14", vmin=0.95, vmax=1.05, free_slack_q=True, shunts={9: [0, 19, 39]})


@pytest.fixture
def page(tmp_path):
    def page(answer):
        write_report(tmp_path / "report.html", answer)
        return Page(tmp_path / "report.html")

    return page


def marks(figure):
    """The heights of the marks of the first plot, by colour from the legend."""
    lines = figure.axes[0].lines
    names = {line.get_color(): line.get_label() for line in lines if not line.get_label().startswith("_")}
    return {names[line.get_color()]: list(line.get_ydata()) for line in lines if len(line.get_ydata())}


def test_a_solved_page_holds_the_verdict_every_setting_and_five_pictures(answer, page):
    report = page(answer)
    assert "Solved" in report.pieces and f"{answer.losses_mw:.3f} MW" in report.pieces
    assert "breaks the voltage limits at 9 buses, so its lower losses" in report.text
    for tap in answer.taps:
        assert f"branch {tap.branch} ({tap.from_bus} to {tap.to_bus})|{tap.initial:g}|{tap.ratio:g}|" in report.text
    assert "shunt at bus 9|19|39|+1|" in report.text
    for unit in answer.generators:
        assert f"{unit.initial_v_set_pu:.4f}|{unit.v_set_pu:.4f}" in report.text
    assert len(report.pictures) == 5
    assert not report.tags & {"script", "link"}
    best = max(answer.buses, key=lambda bus: bus.price_mw_per_mvar)
    assert f"|{best.vm_pu:.4f}|{best.price_mw_per_mvar:.5f}|" in report.text and "0.01 pu" in report.pieces


def test_an_infeasible_page_gives_the_diagnosis_and_no_settings(tmp_path):
    outputs = ["--report", str(tmp_path / "r.html"), "--json", str(tmp_path / "r.json")]
    assert main(["solve", "ieee14", "--vmin", "1.04", "--vmax", "1.05", *outputs]) == 1
    report, diagnosis = Page(tmp_path / "r.html"), Answer.read_json(tmp_path / "r.json").diagnosis
    assert "No settings to apply: infeasible" in report.pieces and "Settings to apply" not in report.pieces
    assert diagnosis.violations and diagnosis.advice
    for limit in diagnosis.violations:
        assert f"bus {limit.element}: " in report.text and f"{limit.value:.4f} pu" in report.text
    for advice in diagnosis.advice:
        assert " ".join(advice.flags) in "".join(report.pieces)


def test_cautions_stand_in_the_verdict(page):
    report = page(solve_case("ieee14", continuous=True, branch_ratings={1: 100}))
    verdict = report.text[: report.text.index("Losses before")]
    assert "between the steps" in verdict and "exceeded on 1 branch" in verdict
    assert "branch 1 (1 to 2): rating|100.00 MVA" in report.text


def test_users_text_stays_text(answer, page):
    text = '</title></td><script>x("$\\bad$")</script> & ü'
    diagnosis = Diagnosis("limits", text, advice=(Advice(text, (text,), {}),))
    buses = tuple(bus._replace(name=text) for bus in answer.buses)
    for status in (Status.SOLVED, Status.INFEASIBLE):
        changes = {"case": text, "message": text, "warnings": (text,), "buses": buses, "diagnosis": diagnosis}
        changes |= {"history": answer.history[:1], "taps": (), "shunts": ()}
        report = page(attrs.evolve(answer, status=status, **changes))
        assert "script" not in report.tags
        assert text in report.pieces and f"14 ({text})" in report.pieces


def test_a_diverged_or_empty_answer_still_gets_a_page(answer, page):
    buses = tuple(bus._replace(vm_pu=math.nan if bus.bus % 2 else 1e200, vmin_pu=None) for bus in answer.buses)
    units = tuple(unit._replace(q_mvar=math.nan, qmax_mvar=None, initial_q_mvar=None) for unit in answer.generators)
    history = tuple(row._replace(feasibility=None, stationarity=math.inf, objective=None) for row in answer.history)
    failed = attrs.evolve(answer, status=Status.NUMERICAL_FAILURE, buses=buses, generators=units, history=history)
    assert "last point, which is no answer" in page(failed).text
    assert not page(Answer(case="c", status=Status.INTERRUPTED, message="Stopped.")).pictures


def test_an_unsolved_case_with_no_reactive_range_to_plot_gives_no_warning(answer, page):
    units = tuple(answer.generators[0]._replace(bus=k, qmax_mvar=None) for k in range(100))
    failed = attrs.evolve(answer, status=Status.ITERATION_LIMIT, generators=units, history=answer.history[:2])
    assert "Reactive reserves" in page(failed).pieces
    assert plot_reserves(failed).axes[0].get_legend() is None


def test_ten_thousand_buses_make_a_small_page_that_lists_every_move(answer, page, tmp_path):
    voltages = np.random.default_rng(0).uniform(0.94, 1.05, (10_000, 2))
    buses = [answer.buses[0]._replace(bus=k, initial_vm_pu=old, vm_pu=new) for k, (old, new) in enumerate(voltages)]
    units = [answer.generators[k % 5]._replace(bus=k) for k in range(2000)]
    taps = [answer.taps[k % 3]._replace(branch=k) for k in range(1000)]
    report = page(attrs.evolve(answer, buses=buses, generators=units, taps=taps))
    assert sum(piece.startswith("branch ") for piece in report.pieces) == 1000
    assert "the first 500 of" in report.text
    assert (tmp_path / "report.html").stat().st_size < 1.5e6


def test_the_case_is_never_overwritten(tmp_path):
    case = shutil.copy(read_case("ieee14").path, tmp_path)
    with pytest.raises(InputError, match="never overwritten"):
        write_report(case, solve_case(case, continuous=True))


def test_the_plots_show_the_answers_figures(answer):
    voltages, reserves = marks(plot_voltages(answer)), marks(plot_reserves(answer))
    assert voltages["before"] == [bus.initial_vm_pu for bus in answer.buses]
    assert sorted(voltages["after"] + voltages["at a limit"]) == sorted(bus.vm_pu for bus in answer.buses)
    assert voltages["at a limit"] == pytest.approx([1.05] * len(voltages["at a limit"]), abs=1e-5)
    assert sorted(reserves["after"] + reserves.get("at a limit", [])) == sorted(u.q_mvar for u in answer.generators)
    places = plot_moves(answer).axes[0].lines[1].get_xdata()
    assert places == pytest.approx([500 * (tap.ratio - 0.9) for tap in answer.taps] + [100])
    assert marks(plot_convergence(answer))["feasibility"][0] == answer.history[0].feasibility


def test_a_plot_draws_on_the_callers_figure(answer):
    left, right = Figure().subfigures(1, 2)
    assert plot_voltages(answer, figure=left) is left
    assert left.axes and not right.axes


def test_matplotlib_loads_late_and_pyplot_never(tmp_path):
    script = """
import sys, ipxframe, ipxframe.studies, ipxframe.problems.opf.report
answer = ipxframe.solve_case("ieee14", continuous=True)
assert "matplotlib" not in sys.modules
answer.write_report("report.html")
assert "matplotlib" in sys.modules and "matplotlib.pyplot" not in sys.modules
"""
    assert subprocess.run([sys.executable, "-c", script], cwd=tmp_path, timeout=120).returncode == 0
