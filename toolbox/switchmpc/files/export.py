"""Runs to CSV, and sets to MATLAB."""

from collections.abc import Iterator, Sequence
from io import BytesIO
from typing import Any

import numpy as np

from ..controllers.base import Controller
from ..controllers.funnel_controller import FunnelController
from ..geometry.implicit import ImplicitSet
from ..geometry.polyhedron import Polyhedron
from ..simulation.run import Run
from .disk import FilePath, write_atomically
from .table import csv_bytes


def write_run_csv(path: FilePath, run: Run) -> None:
    system = run.system

    def rows() -> Iterator[Sequence[object]]:
        clock = ["time [s]"] if system.dt else []
        yield ["step", *clock, "mode", *system._states.captions, *system._inputs.captions, "stage cost"]
        names, costs, times = system.mode_names, run.stage_costs.tolist(), run.time.round(12).tolist()
        for step, x in enumerate(run.x.tolist()):
            when = [step, times[step]] if system.dt else [step]
            if step < len(run):
                yield [*when, names[run.modes[step]], *x, *run.u[step].tolist(), costs[step]]
            else:
                yield [*when, "", *x, *[""] * (system.n_inputs + 1)]

    write_atomically(path, csv_bytes(rows()))


def write_mat(path: FilePath, polyhedron: Polyhedron) -> None:
    _write(path, _struct(polyhedron))


def write_controller_mat(path: FilePath, controller: Controller) -> None:
    modes = range(len(controller.system.modes))
    content = {
        "mode_names": _cell(controller.system.mode_names),
        "domain": _cell([_struct(controller.domain(mode)) for mode in modes]),
    }
    if isinstance(controller, FunnelController):
        content["safe_set"] = _cell([_struct(controller.safe_set(mode)) for mode in modes])
        content["terminal_set"] = _cell([_struct(controller.terminal_set(mode)) for mode in modes])
    if hasattr(controller, "switching_set"):
        content["switching_set"] = _struct(controller.switching_set)
    _write(path, content)


def _struct(given: Polyhedron | ImplicitSet) -> Any:
    """An implicit set gets other field names, so that its rows cannot be mistaken for the set's."""
    if isinstance(given, ImplicitSet):
        return {"A_lifted": np.hstack([given._A, given._G]), "b_lifted": given._b[:, None]}
    return {"A": given.A, "b": given.b[:, None]}


def _cell(entries: Sequence[object]) -> Any:
    cell = np.empty((1, len(entries)), dtype=object)
    cell[0, :] = entries
    return cell


def _write(path: FilePath, content: dict[str, Any]) -> None:
    from scipy.io import savemat

    buffer = BytesIO()
    savemat(buffer, content)
    write_atomically(path, buffer.getvalue())
