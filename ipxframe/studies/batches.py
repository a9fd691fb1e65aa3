"""One case under many scenarios: side by side, or as a time series."""

import contextlib
import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import Executor
from functools import partial
from typing import Any

import attrs

from ipxframe.core.discrete.solver import Solver
from ipxframe.core.errors import InputError
from ipxframe.presets import preset
from ipxframe.problems.opf.answer import Answer
from ipxframe.problems.opf.answer.outages import left_out, worst_first
from ipxframe.problems.opf.answer.violations import outcome as in_words
from ipxframe.problems.opf.files.atomic import FilePath, check_writable
from ipxframe.problems.opf.files.claims import claimed
from ipxframe.problems.opf.model.problem import ReactiveOpf
from ipxframe.problems.opf.network import Controls, Network
from ipxframe.problems.opf.network.controls import with_settled_controls
from ipxframe.problems.opf.network.topology import find_topology, listed
from ipxframe.problems.opf.options import Options
from ipxframe.studies.changes import changed
from ipxframe.studies.fingerprints import fingerprints
from ipxframe.studies.jobs import checked_inputs, input_files, rounded, solved
from ipxframe.studies.positions import positioned, setting_columns, settings_in
from ipxframe.studies.results import OF_OUTAGES, OF_SNAPSHOTS, Outcome, ResultsFile
from ipxframe.studies.scenarios import Scenario, fault_in, read_scenarios
from ipxframe.studies.workers import ERROR, Failure, Workers


def batch(
    case: object,
    scenarios: FilePath | Iterable[Scenario],
    *,
    out: FilePath | None = None,
    restart: bool = False,
    series: bool = False,
    follow_load: bool = True,
    solver: Solver | str = "default",
    controls: Controls | FilePath | None = None,
    diagnose: bool = True,
    executor: Executor | None = None,
    workers: int | None = None,
    progress: Callable[[Outcome, int, int], None] | None = None,
    **options: Any,
) -> list[Outcome]:
    """Solves the case once for each scenario, and returns their rows in the same order.

    Args:
        scenarios: the path of a scenarios table, or `Scenario` objects.
        out: a CSV file that takes each row as it comes. The rows that it holds already are kept, and a file from
            other inputs is refused, unless `restart` is set. So is one that another run is writing.
        series: each scenario starts from the settings of the last solved one, so `max_moves` holds between them.
        follow_load: the generators share a change of load or generation. Otherwise it falls on the slack.
        executor: where the solves run; by default on `workers` local processes, one for each core.
        progress: called with each new row, the number of rows so far and the number in all.

    The other arguments are those of `solve_case`; a `time_limit` holds for each scenario.
    """
    network, chosen = checked_inputs(case, controls, options)
    cases = checked_scenarios(scenarios, network)
    names = [scenario.name for scenario in cases]
    study = Study.of(network, chosen, solver, follow_load=follow_load, diagnose=diagnose)
    pool = Workers(executor, workers, [study.solver, *chosen.parts])

    file, done = None, dict[str, Outcome]()
    if out is not None:
        check_writable(
            out, inputs=input_files(network.path, scenarios, controls, options.get("secure")), suffixes=[".csv"]
        )
        inputs = fingerprints(
            network,
            [attrs.evolve(each, duration_h=None, injections=()) for each in cases],
            chosen,
            (series, follow_load, diagnose),
            study.solver,
        )
        further = OF_OUTAGES * (chosen.secure is not None) + OF_SNAPSHOTS * chosen.may_stay
        file = ResultsFile(out, study.columns, inputs, further=further)

    with contextlib.nullcontext() if out is None else claimed(out), pool:
        if file:
            done = _kept(file.read(set(names), restart=restart), names, series)
            file.write(done.values())
        for outcome in (_in_series if series else side_by_side)(study, cases, done, pool):
            done[outcome.scenario] = outcome
            if file:
                file.append(outcome)
            if progress:
                progress(outcome, len(done), len(names))
        outcomes = [done[name] for name in names]
        if file:
            file.write(outcomes)
    return outcomes


@attrs.frozen
class Study:
    """What the scenarios share."""

    network: Network
    controls: Controls
    options: Options
    solver: Solver
    follow_load: bool
    diagnose: bool
    columns: tuple[str, ...]

    @classmethod
    def of(
        cls, network: Network, chosen: Options, solver: Solver | str, *, follow_load: bool, diagnose: bool
    ) -> "Study":
        # The controls are settled once: a tap that is inferred from its ratio would vanish on reaching 1.
        fixed = with_settled_controls(network, chosen)
        settled = fixed.controls or Controls()
        columns = *setting_columns(network, settled), *ReactiveOpf(network, fixed).statements.added_columns()
        solver = solver if isinstance(solver, Solver) else preset(solver)
        return cls(network, settled, fixed, solver, follow_load, diagnose, columns)

    def after(self, outcome: Outcome) -> "Study":
        """With the outcome's settings as the present ones. An unsolved outcome has none, so nothing moves."""
        network, controls = positioned(self.network, self.controls, outcome.settings)
        added = {column: value for column, value in outcome.settings.items() if column.startswith("set_")}
        options = attrs.evolve(self.options, controls=controls, present={**self.options.present, **added})
        return attrs.evolve(self, network=network, controls=controls, options=options)

    def solve(self, scenario: Scenario) -> Outcome:
        network = changed(self.network, scenario, follow_load=self.follow_load)
        return self.outcome(scenario, network, solved(network, self.options, self.solver, diagnose=self.diagnose))

    def outcome(self, scenario: Scenario, network: Network, answer: Answer) -> Outcome:
        notes = [answer.message] if not answer.solved or answer.stopped else []
        if answer.violations:
            notes.append(f"{in_words(answer)}: {listed(answer.violations, 1, '; ')}")
        if answer.diagnosis:
            notes += [*map(str, answer.diagnosis.violations[:1]), *(idea.text for idea in answer.diagnosis.advice[:1])]
        notes += (warning for warning in answer.warnings if warning not in network.warnings)
        notes += answer.cautions
        if failing := worst_first(answer.outages):
            notes.append(f"fails under {listed((row.name for row in failing), 3, '; ')}")
        if skipped := left_out(answer.outages):
            notes.append(f"left out: {skipped}")
        outcome = Outcome(
            scenario=scenario.name,
            status=answer.status.value,
            load_mw=rounded(network.buses.p_load_mw[find_topology(network).buses].sum()),
            initial_losses_mw=rounded(answer.initial_losses_mw),
            relaxed_losses_mw=rounded(answer.relaxed_losses_mw),
            iterations=answer.iterations,
            solve_seconds=rounded(answer.solve_seconds, 3),
            message=" ".join(" | ".join(notes).split()),
        )
        if not answer.solved:
            return outcome
        known = {*self.columns}
        voltages = [bus.vm_pu for bus in answer.buses if not bus.internal]
        return attrs.evolve(
            outcome,
            losses_mw=rounded(answer.losses_mw),
            lowest_vm_pu=rounded(min(voltages)),
            highest_vm_pu=rounded(max(voltages)),
            overloads=len(answer.overloads),
            moves=answer.moves,
            secure=answer.secure,
            limits_met=answer.limits_met if self.options.may_stay else None,
            broken_limits=len(answer.violations) if self.options.may_stay else None,
            failing_outages=None if answer.secure is None else len(failing),
            settings={column: value for column, value in settings_in(answer).items() if column in known},
        )


def side_by_side(
    study: Study, scenarios: list[Scenario], done: Mapping[str, Outcome], pool: Workers
) -> Iterator[Outcome]:
    for name, result in pool.run((s.name, partial(study.solve, s)) for s in scenarios if s.name not in done):
        if isinstance(result, Failure):
            yield Outcome(scenario=name, status=ERROR, message=" ".join(result.message.split()))
        else:
            yield result


def _in_series(
    study: Study, scenarios: list[Scenario], done: Mapping[str, Outcome], pool: Workers
) -> Iterator[Outcome]:
    """Only the rows link the hours, so a resumed series goes on exactly as an unbroken one."""
    for scenario in scenarios:
        yield from side_by_side(study, [scenario], done, pool)
        study = study.after(done[scenario.name])


def _kept(found: Mapping[str, Outcome], names: list[str], series: bool) -> dict[str, Outcome]:
    """An error is tried again, since its cause may have passed. In a series, so is all that follows it."""
    kept = {}
    for name in names:
        if name in found and found[name].status != ERROR:
            kept[name] = found[name]
        elif series:
            break
    return kept


def checked_scenarios(given: FilePath | Iterable[Scenario], network: Network) -> list[Scenario]:
    if isinstance(given, str | os.PathLike):
        return read_scenarios(given, network)
    scenarios = list(given)
    for scenario in scenarios:
        if not isinstance(scenario, Scenario):
            raise InputError(f"scenarios must be a path or Scenario objects, not {scenario!r}")
        if fault := fault_in(scenario, network):
            raise InputError(f"scenario {scenario.name!r}: {fault}")
    for name, count in Counter(scenario.name for scenario in scenarios).items():
        if count > 1:
            raise InputError(f"{count} scenarios have the name {name!r}; each needs its own")
    return scenarios
