"""A controller from a saved design of any format version."""

import zipfile
import zlib
from collections import defaultdict
from dataclasses import replace
from io import BytesIO
from math import prod
from typing import Any

import numpy as np

from switchmpc_solvers import available_solvers

from .. import limits
from ..arrays import Array, as_array, as_count, as_positive, as_vector
from ..controllers.base import Controller, restored
from ..controllers.kinds import KINDS
from ..controllers.reaching import ReachingController
from ..errors import ModelError, SwitchMPCError, TimeLimitError, warn
from ..estimation.error_runs import ModeError
from ..estimation.error_sets import ErrorBounds
from ..estimation.observer import Observer
from ..files.design_writer import FORMAT, FORMAT_VERSION
from ..files.disk import require_size
from ..files.documents import parse_json
from ..files.keys import LABEL_KEYS, LATE_KEYS, LOAD_LABEL_KEYS
from ..form import uncertainty
from ..form.bands import Bands
from ..form.lqr import spectral_radius
from ..form.plant import Cover, Model, Plant, Scenario, Transfer
from ..form.ranges import Ranges
from ..form.standard import Form, Placement, extended_modes, placed
from ..form.uncertainty import Uncertainty
from ..geometry.body import Body
from ..geometry.located import Located
from ..model.mode import mode_of
from ..model.polyhedron import Polyhedron
from ..model.references import with_scenario
from ..model.statement import as_model
from ..model.system import SwitchedSystem, plant_of, with_bands
from ..model.uncertain import no_uncertainty
from ..online.design import Design, Sensing
from ..sets.clocks import Clocks
from ..sets.contest import Entry
from ..sets.disturbance import Disturbance
from ..sets.families import Sets, from_cores
from ..sets.funnel import Ending, Funnel
from ..sets.implicit import Cores
from ..sets.join import JoinedCores
from ..sets.model_error import with_model_errors

_AGAIN = "restore it from a copy, or design again from the problem file"
_ARRAYS = ("A", "B", "Q", "R", "R_rate", "C", "D", "f", "x_trim", "u_trim", "sensors", "noise", "E")
_DAMAGE = (
    SwitchMPCError,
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
            parts: dict[str, Any] = {key: self._member(entry[key], "f") for key in _ARRAYS if key in entry}
            for key in ("X", "U", "dU", "Y", "load"):
                if f"{key}_A" in entry:
                    parts[key] = Polyhedron(self._member(entry[f"{key}_A"], "f"), self._member(entry[f"{key}_b"], "f"))
            model = as_model(parts["A"], parts["B"], defaultdict(lambda: None, parts))
            model = replace(model, transfer=self._transfer(entry, model), uncertainty=self._uncertainty(entry, model))
            modes.append(mode_of(model, entry["name"], entry["dt"]))
        # Each format version has added some of these.
        settings = {
            key: table[key]
            for key in (*LABEL_KEYS, *LOAD_LABEL_KEYS, *LATE_KEYS, "time_unit", "max_dwell", "notice")
            if key in table
        }
        transitions = [tuple(pair) for pair in table["transitions"]]
        system = SwitchedSystem(modes, table["dwell"], transitions, **settings)
        return with_bands(system, _bands(table["bands"], len(modes))) if table.get("bands") else system

    def _uncertainty(self, entry: dict[str, Any], model: Model) -> Uncertainty | None:
        if "uncertainty" not in entry:
            return None
        saved, none = entry["uncertainty"], no_uncertainty(model)

        def part(name: str, shape: tuple[int, ...]) -> Array:
            array = as_array(self._member(name, "f"), name)
            if array.ndim != len(shape) or any(
                wanted not in (0, own) for wanted, own in zip(shape, array.shape, strict=True)
            ):
                raise ValueError(f"the array {name} has the wrong shape")
            return array

        parts = {key: part(saved[key], getattr(none, key).shape) for key in uncertainty.ARRAYS}
        as_count(len(parts["deviations"]), "the number of vertices", 0, limits.MODEL_VERTICES)
        if min(parts["gain_error"].min(), parts["spread"].min()) < 0:
            raise ValueError("a bound on the model's error is negative")
        causes = {str(cause): part(name, none.deviations.shape) for cause, name in saved["causes"].items()}
        return Uncertainty(**parts, causes=causes, is_of_next_state=bool(saved["is_of_next_state"]))

    def _transfer(self, entry: dict[str, Any], model: Model) -> Transfer | None:
        if "weight" not in entry:
            return None
        found = Transfer(*(as_array(self._member(entry[key], "f"), key) for key in Transfer._fields))
        fits = (
            model.C is not None
            and found.weight.shape == (len(model.C),) * 2
            and len(found.load_taps) <= limits.DELAY + 2
        )
        if (
            not fits
            or found.input_taps.shape[1:] != model.B.shape
            or found.load_taps.shape[1:] != model.load_taps.shape[1:]
        ):
            raise ValueError("the parts of a transfer function do not fit together")
        return found

    def _observer(self, plant: Plant) -> tuple[list[Array], ErrorBounds | None]:
        table, states = self.manifest["design"]["observer"], plant.n_states
        entries, smoothing = table["modes"], table.get("smoothing", 0)
        pairs = list(zip(entries, plant.models, strict=True))
        gains = [self._matrix(entry["gain"], len(model.M)).reshape(states, len(model.M)) for entry, model in pairs]
        if "bounds" not in entries[0]:
            return gains, None
        errors = ModeError.of_modes(
            plant, gains, as_positive(smoothing, "the smoothing", below=1) if smoothing else 0.0
        )
        bounds = [
            as_vector(self._member(entry["bounds"], "f"), "bounds", len(error.watched_rows))
            for entry, error in zip(entries, errors, strict=True)
        ]
        if min(own.min() for own in bounds) <= 0:
            raise ValueError("a bound on the observer's error is not positive")
        sets = [Body(self._matrix(entry["set"], errors[0].size)) for entry in entries]
        return gains, ErrorBounds(plant, errors, bounds, sets)

    def _form(self, plant: Plant) -> Form:
        modes = extended_modes(plant)
        given, width = modes[0].given.shape
        if self.manifest["version"] == 1:
            return placed(plant, modes, Placement([np.zeros(width)] * len(modes), Ranges.none(given)))
        table = self.manifest["design"]["placement"]
        bounds = as_array(self._member(table["ranges"], "f"), "the ranges", infinite=True).reshape(2, given)
        ranges = Ranges(bounds, self._matrix(table["ours"], given).reshape(2, given) != 0)
        return placed(plant, modes, Placement(list(self._matrix(table["centres"], width)), ranges))

    def _cover(self, form: Form) -> Cover:
        table = self.manifest["design"].get("cover", {})
        points = tuple(self._matrix(table["points"], form.n_states)) if "points" in table else ()
        if "scenario" not in table:
            return Cover(points)
        saved, plant = table["scenario"], form.plant
        shown, outputs = plant.n_shown, plant.models[0].C
        sizes = {
            "x0": shown,
            "u0": form.n_inputs,
            "reference": shown,
            "output_reference": 0 if outputs is None else len(outputs),
            "load": plant.n_loads,
        }
        parts: dict[str, Any] = {
            key: as_vector(self._member(saved[key], "f"), key, size) for key, size in sizes.items() if key in saved
        }
        for key in ("steps", "load_step"):
            parts[key] = None if saved.get(key) is None else as_count(saved[key], key, 0, limits.STEPS)
        return with_scenario(plant, Cover(points), Scenario(**parts))

    def _disturbances(self, form: Form) -> list[Disturbance]:
        table = self.manifest["design"]
        if self.manifest["version"] == 1:
            # Each funnel has the vertices of its W, and then the origin.
            names = [funnel["disturbance"] for funnel in table.get("later", ()) if funnel["disturbance"] is not None]
            return [Disturbance(self._matrix(name, form.size)[:-1], False, form.size) for name in names]
        saved = [(self._matrix(each["points"], form.n_states), bool(each["is_box"])) for each in table["disturbances"]]
        if any(is_box and len(points) != 2 for points, is_box in saved):
            raise ValueError("a box needs two corners")
        return [Disturbance(points, is_box, form.size) for points, is_box in saved]

    def _body(self, name: str, form: Form) -> Body:
        if name not in self._bodies:
            self._bodies[name] = Body(self._matrix(name, form.size))
        return self._bodies[name]

    def _funnels(
        self, entries: list[dict[str, Any]], form: Form, disturbances: list[Disturbance]
    ) -> tuple[Funnel, ...]:
        funnels = []
        for index, entry in enumerate(entries):
            arrival = as_count(
                len(entry["sets"]) - 1, "the arrival step", 1 - form.graph.is_brief(index), limits.FUNNEL + limits.DWELL
            )
            start = as_count(entry["entry"], "entry", 0, arrival)
            sets = tuple(self._body(name, form) for name in entry["sets"])
            W = disturbances[index].for_exact_sets if disturbances else None
            ending = Ending(entry.get("ending", Ending.CENTRE))
            gain = self._matrix(entry["gain"], form.size).reshape(form.n_inputs, form.size) if "gain" in entry else None
            clocks = self._clocks(entry, form, index) if form.graph.notice or form.graph.is_brief(index) else None
            funnels.append(Funnel(self._body(entry["safe"], form), sets, start, W, ending, gain, clocks))
        return tuple(funnels)

    def _clocks(self, entry: dict[str, Any], form: Form, mode: int) -> Clocks:
        def located(sets: list[dict[str, Any]]) -> list[Located]:
            return [
                Located(self._body(each["set"], form), as_vector(each["centre"], "a centre", form.size))
                for each in sets
            ]

        clocks = Clocks({later: located(chain) for later, chain in entry["countdowns"]}, located(entry["by_age"]))
        notice, most = form.graph.notice, form.graph.longest[mode]
        lengths = {later: len(chain) - 1 for later, chain in clocks.countdowns.items()}
        ages = 0 if most is None else max(most - notice, 0) + 1
        if (
            lengths != dict.fromkeys(form.graph.followers(mode), min(notice, most or notice))
            or len(clocks.by_age) != ages
        ):
            raise ValueError("its sets do not fit its notice and its longest stays")
        return clocks

    def _rung(self, table: dict[str, Any], form: Form, disturbances: list[Disturbance]) -> Sets:
        contraction = float(table["contraction"])
        if not 0 < contraction <= 1:
            raise ValueError("its contraction is out of range")
        if "cores" not in table:
            funnels = self._funnels(table.get("later", []), form, disturbances)
            return Sets(form, funnels, contraction, float(table["simplification"]))
        saved = table["cores"]
        as_count(len(saved["tails"]), "the number of tails", most=4)
        cores = Cores(
            [self._matrix(name, form.size).reshape(form.n_inputs, form.size) for name in saved["gains"]],
            [self._body(name, form) for name in saved["sets"]],
            tuple(as_count(tail, "a tail", most=limits.HORIZON) for tail in saved["tails"]),
            # Version 1 has a move at every step.
            as_count(saved.get("most_moves", limits.DWELL), "most_moves"),
            {(m, n): self._matrix(name, form.n_inputs) for m, n, name in saved.get("transfers", ())},
            self._joined_cores(saved["joined"], form) if saved.get("joined") else None,
        )
        if any(
            not mode.is_brief and spectral_radius(mode.A + mode.B @ gain) >= 1
            for mode, gain in zip(form.modes, cores.gains, strict=True)
        ):
            raise ValueError("a core's gain does not stabilise its mode")
        return from_cores(form, cores, contraction, disturbances)

    def _joined_cores(self, table: dict[str, list[str]], form: Form) -> JoinedCores:
        count = as_count(self._member(table["steady"][0], "f").shape[1], "the joined directions", most=form.n_inputs)
        steady = [self._matrix(name, count).reshape(form.size + form.n_inputs, count) for name in table["steady"]]
        sets = [Body(self._matrix(name, form.size + count)) for name in table["sets"]]
        if not len(steady) == len(sets) == len(form.modes):
            raise ValueError("its joined cores do not fit its modes")
        return JoinedCores(steady, sets)

    def _as_designed_for(self, plant: Plant) -> Plant:
        """Add what the design chose: the usual loads, the ranges of the models' errors, and the graph of its sets."""
        models = []
        for model, entry in zip(plant.models, self.manifest["system"]["modes"], strict=True):
            if "usual_load" in entry:
                usual = as_vector(self._member(entry["usual_load"], "f"), "the usual load", plant.n_loads)
                model = replace(model, usual_load=usual)
            if "error_ranges" in entry:
                ranges = as_array(self._member(entry["error_ranges"], "f"), "the error's ranges", infinite=True)
                model = replace(model, error_ranges=ranges.reshape(2, plant.n_states + plant.n_inputs))
            models.append(model)
        made_for = self.manifest["design"].get("made_for", {"max_dwell": None, "notice": 0})
        graph = plant.graph.with_longest(made_for["max_dwell"], limits.DWELL)
        graph = graph.with_notice(as_count(made_for["notice"], "the notice", 0, plant.graph.notice))
        return plant._replace(models=tuple(models), graph=graph)

    def design(self, system: SwitchedSystem) -> Design:
        design = self._with_its_observer(system)
        if not issubclass(KINDS[self.manifest["kind"]], ReachingController):
            return design
        return replace(design, graph=plant_of(system).graph.with_dwell_of(design.graph))

    def _with_its_observer(self, system: SwitchedSystem) -> Design:
        table, plant = self.manifest["design"], self._as_designed_for(plant_of(system))
        if self.manifest["kind"] != "output-feedback":
            form = self._form(plant)
            disturbances = with_model_errors(form, self._disturbances(form))
            return self._design(form, disturbances, self.manifest["kind"] == "robust")
        gains, errors = self._observer(plant)
        design = self._design(
            self._form(errors.tightened if errors else plant), list(errors.corrections) if errors else [], bool(errors)
        )
        pole = as_positive(table["observer"]["pole"], "the pole", below=1)
        return replace(design, sensing=Sensing(Observer.of(design.form, gains, pole, errors), errors))

    def _design(self, form: Form, disturbances: list[Disturbance], is_robust: bool) -> Design:
        table = self.manifest["design"]
        if not all(np.isfinite(mode.unit).all() for mode in form.modes):
            raise ValueError("its limits and ranges leave a state or an input unbounded")
        per_mode = form.graph.per_mode
        as_count(len(table.get("ladder", ())), "the number of rungs", 0, limits.RUNGS)
        sets, *ladder = (self._rung(rung, form, disturbances) for rung in (table, *table.get("ladder", ())))
        opening = self._funnels(table.get("first", []), form, disturbances)
        count = 0 if self.manifest["kind"] == "min-max" else len(form.modes)
        counts = {len(opening) or count, *(len(rung.funnels) for rung in (sets, *ladder))}
        if (
            not all(table["named_sets"].values())
            or counts != {count}
            or not table["stages"]
            or len(disturbances) != count * is_robust
        ):
            raise ValueError("its parts do not fit together")
        settings = {key: tuple(value) if isinstance(value, list) else value for key, value in table["settings"].items()}
        return replace(
            Design.on(sets, settings, per_mode(table["n_max"], "n_max", limits.HORIZON)),
            graph=form.graph.with_dwell(*(per_mode(stage, "dwell", limits.DWELL + 1) for stage in table["stages"])),
            n_min=per_mode(table["n_min"], "n_min", limits.HORIZON),
            opening=opening,
            named_sets={
                name: [self._body(each, form) for each in names] for name, names in table["named_sets"].items()
            },
            terminal_weights=[
                self._matrix(name, form.size).reshape(form.size, form.size) for name in table["terminal_weights"]
            ],
            ladder=tuple(ladder),
            cover=self._cover(form),
            record=tuple(Entry._make(map(str, entry)) for entry in table.get("record", ())),
            shown_explicitly=bool(table.get("shown_explicitly", False)),
        )


def _bands(table: dict[str, Any], modes: int) -> Bands:
    edges = as_vector(table["edges"], "the edges of the bands", modes + 1)
    if (np.diff(edges) <= 0).any():
        raise ValueError("the edges of its bands do not rise")
    drift, overlap = (as_positive(table[key], f"the bands' {key}") for key in ("drift", "overlap"))
    return Bands(str(table["name"]), tuple(edges.tolist()), drift, overlap)


def load_design(content: bytes, solver: Any) -> Controller:
    reader = None
    try:
        reader = _Reader(content)
        kind, system = KINDS[reader.manifest["kind"]], reader.system()
        controller = restored(kind, system, reader.design(system), reader.manifest["on_early_switch"])
        controller.on_infeasible = reader.manifest.get("on_infeasible", "raise")
        saved_solver = str(reader.manifest["solver"])
    except TimeLimitError:
        raise
    except _DAMAGE as error:
        if reader is None and isinstance(error, ModelError):
            raise
        raise ModelError(f"the design file is cut short or corrupt ({error}); {_AGAIN}") from error
    if solver is not None or saved_solver == controller.solver or saved_solver in available_solvers():
        controller.solver = saved_solver if solver is None else solver
    else:
        warn(f"the design's solver {saved_solver!r} is not installed, so {controller.solver!r} takes its place")
    return controller
