"""Runs to CSV, and sets to MATLAB."""

import struct
import sys
from collections.abc import Iterator, Sequence
from io import BytesIO
from typing import Any

import numpy as np

from ..geometry.shadow import Shadow
from ..geometry.shape import Shape
from ..online.record import Record, has_targets, surface_of
from .disk import FilePath, write_atomically
from .table import csv_bytes

# The MAT format's codes for types of data, and for classes of arrays.
_INT8, _INT32, _UINT32, _MATRIX, _UTF16, _UTF32 = 1, 5, 6, 14, 17, 18
_CELL, _CHAR = 1, 4


def write_run_csv(path: FilePath, run: Record) -> None:
    plant = surface_of(run).plant
    columns = {"stage cost": run.stage_costs[:, None]}
    headings = [*plant.states.captions, *plant.inputs.captions, "stage cost"]
    for name, values in (("reference", run.references), ("target", run.targets if has_targets(run) else None)):
        if values is not None:
            columns[name] = values
            headings += [f"{name} {caption}" for caption in plant.states.captions]

    loads = plant.loads.captions
    if run.loads is not None:
        columns["loads"] = run.loads
        headings += [f"load {name}" for name in loads]
    if run.measurements is not None:
        sensed = ("measurements", "estimates", "load_estimates", "measurement_missing", "unexplained")
        columns |= {name: np.column_stack([getattr(run, name)]) for name in sensed}
        headings += [f"sensor {index + 1}" for index in range(run.measurements.shape[1])]
        headings += [f"estimated {name}" for name in (*plant.states.captions, *(f"load {name}" for name in loads))]
        headings += ["measurement missing", "unexplained"]
    if run.softened.any():
        columns["softened"] = run.softened[:, None]
        headings.append("softened")

    def rows() -> Iterator[Sequence[object]]:
        yield ["step", *([f"time [{plant.time_unit}]"] if plant.dt else []), "mode", *headings]
        names, times = plant.graph.labels, run.time.round(12).tolist()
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
    _write(path, content, _texts("mode_names", mode_names))


def _struct(given: Shape | Shadow) -> Any:
    """An implicit set gets other field names, so that its rows cannot be mistaken for the set's."""
    if isinstance(given, Shadow):
        return {"A_lifted": np.hstack([given.A, given.G]), "b_lifted": (given.b + given.A @ given.centre)[:, None]}
    return {"A": given.A, "b": given.b[:, None]}


def _cell(entries: Sequence[object]) -> Any:
    cell = np.empty((1, len(entries)), dtype=object)
    cell[0, :] = entries
    return cell


def _element(kind: int, data: bytes) -> bytes:
    return struct.pack("=II", kind, len(data)) + data + bytes(-len(data) % 8)


def _matrix(category: int, length: int, name: str, content: bytes) -> bytes:
    flags, shape = _element(_UINT32, struct.pack("=II", category, 0)), _element(_INT32, struct.pack("=ii", 1, length))
    return _element(_MATRIX, flags + shape + _element(_INT8, name.encode()) + content)


def _texts(name: str, texts: Sequence[str]) -> bytes:
    """A cell array of texts. SciPy would write UTF-8, of which Octave reads only as many bytes as there are letters."""
    order, entries = sys.byteorder[0], []
    for text in texts:
        kind, bits = (_UTF16, 16) if max(map(ord, text)) < 2**16 else (_UTF32, 32)
        entries.append(_matrix(_CHAR, len(text), "", _element(kind, text.encode(f"utf-{bits}-{order}e"))))
    return _matrix(_CELL, len(texts), name, b"".join(entries))


def _write(path: FilePath, content: dict[str, Any], more: bytes = b"") -> None:
    from scipy.io import savemat

    buffer = BytesIO()
    savemat(buffer, content)
    write_atomically(path, buffer.getvalue() + more)
