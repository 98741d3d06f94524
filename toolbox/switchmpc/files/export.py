"""Runs to CSV, and sets to MATLAB."""

from collections.abc import Iterator, Sequence
from io import BytesIO
from typing import Any

import numpy as np

from ..geometry.shadow import Shadow
from ..geometry.shape import Shape
from ..online.record import Record
from .disk import FilePath, write_atomically
from .table import csv_bytes


def write_run_csv(path: FilePath, run: Record) -> None:
    plant = run.form.plant
    columns = {"stage cost": run.stage_costs[:, None]}
    headings = [*plant.states.captions, *plant.inputs.captions, "stage cost"]
    for name, values in (("reference", run.references), ("target", run.targets if run.has_targets else None)):
        if values is not None:
            columns[name] = values
            headings += [f"{name} {caption}" for caption in plant.states.captions]

    def rows() -> Iterator[Sequence[object]]:
        yield ["step", *["time [s]"] * bool(plant.dt), "mode", *headings]
        names, times = plant.rules.labels, run.time.round(12).tolist()
        table = np.hstack([run.u, *columns.values()])
        for step, x in enumerate(run.x.tolist()):
            when = [step, times[step]] if plant.dt else [step]
            if step < len(table):
                yield [*when, names[run.modes[step]], *x, *table[step].tolist()]
            else:
                yield [*when, "", *x, *[""] * table.shape[1]]

    write_atomically(path, csv_bytes(rows()))


def write_set_mat(path: FilePath, shape: Shape) -> None:
    _write(path, _struct(shape))


def write_sets_mat(path: FilePath, mode_names: Sequence[str], sets: dict[str, Any]) -> None:
    """Each entry of ``sets`` is a set, or a list with one a mode."""
    content = {
        name: _cell(list(map(_struct, entry))) if isinstance(entry, list) else _struct(entry)
        for name, entry in sets.items()
    }
    _write(path, {"mode_names": _cell(mode_names), **content})


def _struct(given: Shape | Shadow) -> Any:
    """An implicit set gets other field names, so that its rows cannot be mistaken for the set's."""
    if isinstance(given, Shadow):
        return {"A_lifted": np.hstack([given.A, given.G]), "b_lifted": (given.b + given.A @ given.centre)[:, None]}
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
