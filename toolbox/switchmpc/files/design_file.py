"""A design as one versioned ``.npz`` file: a JSON manifest and float arrays, with no pickle."""

import json
import zipfile
import zlib
from io import BytesIO
from math import prod
from typing import Any

import numpy as np

from switchmpc_solvers import available_solvers

from .. import limits
from ..arrays import Array, as_array, as_count
from ..controllers.base import Controller
from ..controllers.design import Design
from ..controllers.kinds import KINDS
from ..errors import ModelError, warn
from ..geometry.body import Body
from ..geometry.polyhedron import Polyhedron
from ..model.mode import Mode
from ..model.system import SwitchedSystem
from ..sets.funnel import Funnel
from ..sets.implicit import Cores, implicit_funnels
from .disk import FilePath, require_size, write_atomically
from .documents import parse_json
from .problem import LABEL_KEYS

FORMAT = "switchmpc design"
FORMAT_VERSION = 1
_AGAIN = "restore it from a copy, or design again from the problem file"
_DAMAGE = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    OSError,
    RuntimeError,
    ArithmeticError,
    LookupError,
    TypeError,
    ValueError,
    AttributeError,
)


class _Writer:
    """Collects arrays, and returns the names under which the manifest refers to them."""

    def __init__(self) -> None:
        self.arrays: dict[str, Any] = {}
        self._sets: dict[int, str] = {}

    def array(self, name: str, value: Array) -> str:
        self.arrays[name] = value
        return name

    def body(self, body: Any) -> str:
        if id(body) not in self._sets:
            self._sets[id(body)] = self.array(f"set{len(self._sets)}_H", body.H)
        return self._sets[id(body)]

    def mode(self, index: int, mode: Mode) -> dict[str, Any]:
        parts = {
            "A": mode.A,
            "B": mode.B,
            "Q": mode.Q,
            "R": mode.R,
            "X_A": mode.X.A,
            "X_b": mode.X.b,
            "U_A": mode.U.A,
            "U_b": mode.U.b,
        }
        return {
            "name": mode.name,
            "dt": mode.dt,
            **{key: self.array(f"mode{index}_{key}", value) for key, value in parts.items()},
        }

    def funnel(self, funnel: Funnel) -> dict[str, Any]:
        push = None if funnel.push is None else self.array(f"disturbance{len(self.arrays)}", funnel.push)
        sets = [self.body(each) for each in funnel.sets]
        return {
            "safe": self.body(funnel.safe),
            "sets": sets,
            "entry": funnel.entry,
            "disturbance": push,
            "hold": funnel.hold,
        }

    def design(self, design: Design) -> dict[str, Any]:
        table: dict[str, Any] = {
            key: getattr(design, key)
            for key in ("settings", "stages", "n_min", "n_max", "contraction", "simplification")
        }
        table["named_sets"] = {name: list(map(self.body, bodies)) for name, bodies in design.named_sets.items()}
        table["terminal_weights"] = [
            self.array(f"weight{index}", each) for index, each in enumerate(design.terminal_weights)
        ]
        if (cores := design.cores) is not None:
            gains = [self.array(f"gain{index}", gain) for index, gain in enumerate(cores.gains)]
            table["cores"] = {
                "gains": gains,
                "sets": list(map(self.body, cores.sets)),
                "tails": cores.tails,
            }
        elif design.later:
            table["later"] = list(map(self.funnel, design.later))
            if design.first is not design.later:
                table["first"] = list(map(self.funnel, design.first))
        return table


def save_design(controller: Controller, path: FilePath) -> None:
    system, writer = controller.system, _Writer()
    manifest = {
        "format": FORMAT,
        "version": FORMAT_VERSION,
        "kind": controller.kind,
        "solver": controller.solver,
        "on_early_switch": controller.on_early_switch,
        "system": {
            "modes": [writer.mode(index, mode) for index, mode in enumerate(system.modes)],
            **{key: getattr(system, key) for key in ("dwell", "transitions", *LABEL_KEYS)},
        },
        "design": writer.design(controller._design),
    }
    buffer = BytesIO()
    np.savez_compressed(buffer, manifest=np.array(json.dumps(manifest)), **writer.arrays)
    # Never write a file that loading would refuse.
    require_size(
        sum(array.nbytes for array in writer.arrays.values()),
        limits.BINARY_FILE_BYTES * 9 // 10,
        "the design",
    )
    write_atomically(path, buffer.getvalue())


class _Reader:
    def __init__(self, content: bytes) -> None:
        self._archive = zipfile.ZipFile(BytesIO(content))
        members = self._archive.infolist()
        as_count(len(members), "the number of arrays", 0, limits.FILE_ENTRIES)
        require_size(sum(member.file_size for member in members), limits.UNPACKED_BYTES, "the unpacked content")
        if "manifest.npy" not in self._archive.namelist():
            raise ModelError("this archive is not a switchmpc design; write one with save() or 'switchmpc design'")
        self._bodies: dict[str, Body] = {}
        self.manifest = parse_json(str(self._member("manifest", "U")))
        if self.manifest["format"] != FORMAT:
            raise ValueError("its manifest is of another format")
        if as_count(self.manifest["version"], "the format version") > FORMAT_VERSION:
            raise ModelError(
                f"the design has format version {self.manifest['version']}, from a newer switchmpc; this one reads up "
                f"to version {FORMAT_VERSION}. Upgrade switchmpc"
            )

    def _member(self, name: str, kind: str) -> np.ndarray:
        info = self._archive.getinfo(f"{name}.npy")
        with self._archive.open(info) as member:
            stream = BytesIO(member.read(info.file_size))
        np.lib.format.read_magic(stream)
        shape, _, dtype = np.lib.format.read_array_header_1_0(stream)
        if dtype.kind != kind or prod(shape) * dtype.itemsize != info.file_size - stream.tell():
            raise ValueError(f"the array {name} has the wrong type or size")
        stream.seek(0)
        return np.lib.format.read_array(stream, allow_pickle=False)

    def _matrix(self, name: str, columns: int) -> Array:
        matrix = as_array(self._member(name, "f"), name)
        if matrix.ndim != 2 or matrix.shape[1] != columns or not matrix.size:
            raise ValueError(f"the array {name} has the wrong shape")
        return matrix

    def system(self) -> SwitchedSystem:
        table, modes = self.manifest["system"], []
        as_count(len(table["modes"]), "the number of modes", most=limits.MODES)
        for entry in table["modes"]:
            A, B, Q, R, *rows = (
                self._member(entry[key], "f") for key in ("A", "B", "Q", "R", "X_A", "X_b", "U_A", "U_b")
            )
            modes.append(Mode(A, B, Polyhedron(*rows[:2]), Polyhedron(*rows[2:]), Q, R, entry["name"], dt=entry["dt"]))
        transitions = [tuple(pair) for pair in table["transitions"]]
        return SwitchedSystem(modes, table["dwell"], transitions, **{key: table[key] for key in LABEL_KEYS})

    def design(self, system: SwitchedSystem) -> Design:
        table, size, per_mode = self.manifest["design"], system.n_states, system._rules.per_mode

        def body(name: str) -> Body:
            if name not in self._bodies:
                self._bodies[name] = Body(self._matrix(name, size))
            return self._bodies[name]

        def funnel(entry: dict[str, Any]) -> Funnel:
            arrival = as_count(len(entry["sets"]) - 1, "the arrival step", most=limits.FUNNEL + limits.DWELL)
            start, hold = (as_count(entry[key], key, 0, arrival) for key in ("entry", "hold"))
            push = None if entry["disturbance"] is None else self._matrix(entry["disturbance"], size)
            return Funnel(body(entry["safe"]), tuple(map(body, entry["sets"])), start, push, hold)

        contraction, cores = float(table["contraction"]), None
        later = tuple(map(funnel, table.get("later", ())))
        if "cores" in table:
            saved = table["cores"]
            as_count(len(saved["tails"]), "the number of tails", most=4)
            tails = tuple(as_count(tail, "a tail", most=50) for tail in saved["tails"])
            cores = Cores([self._matrix(name, size) for name in saved["gains"]], list(map(body, saved["sets"])), tails)
            later = tuple(implicit_funnels(system, cores, contraction))
        first = tuple(map(funnel, table["first"])) if "first" in table else later
        funnels = 0 if self.manifest["kind"] == "min-max" else len(system.modes)
        if not 0 < contraction <= 1 or len(first) != funnels or len(later) != funnels or not table["stages"]:
            raise ValueError("its parts do not fit together")
        return Design(
            {key: tuple(value) if isinstance(value, list) else value for key, value in table["settings"].items()},
            tuple(per_mode(stage, "dwell", limits.DWELL + 1) for stage in table["stages"]),
            per_mode(table["n_min"], "n_min", limits.HORIZON),
            per_mode(table["n_max"], "n_max", limits.HORIZON),
            first,
            later,
            contraction,
            float(table["simplification"]),
            {name: list(map(body, names)) for name, names in table["named_sets"].items()},
            cores,
            [self._matrix(name, size) for name in table["terminal_weights"]],
        )


def load_design(content: bytes, solver: Any) -> Controller:
    reader = None
    try:
        reader = _Reader(content)
        kind, system = KINDS[reader.manifest["kind"]], reader.system()
        controller = kind.__new__(kind)
        Controller.__init__(controller, system, None, reader.manifest["on_early_switch"])
        controller._adopt(reader.design(system))
        saved_solver = str(reader.manifest["solver"])
    except _DAMAGE as error:
        if reader is None and isinstance(error, ModelError):
            raise
        raise ModelError(f"the design file is cut short or corrupt ({error}); {_AGAIN}") from error
    if solver is not None or saved_solver == controller.solver or saved_solver in available_solvers():
        controller.solver = saved_solver if solver is None else solver
    else:
        warn(f"the design's solver {saved_solver!r} is not installed, so {controller.solver!r} takes its place")
    return controller
