"""A design as one versioned ``.npz`` file: a JSON manifest and float arrays, with no pickle."""

import json
from collections.abc import Sequence
from io import BytesIO
from typing import Any

import numpy as np

from .. import limits
from ..arrays import Array
from ..form.graph import SwitchingGraph
from ..form.plant import Cover, Model
from ..form.standard import Placement
from ..form.uncertainty import ARRAYS, Uncertainty
from ..geometry.located import Located
from ..online.design import Design, Sensing
from ..sets.disturbance import Disturbance
from ..sets.families import Sets
from ..sets.funnel import Funnel
from ..sets.join import JoinedCores
from .disk import FilePath, require_size, write_atomically

FORMAT = "switchmpc design"
FORMAT_VERSION = 6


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

    def named(self, prefix: str, parts: dict[str, Array | None]) -> dict[str, str]:
        return {key: self.array(f"{prefix}_{key}", value) for key, value in parts.items() if value is not None}

    def mode(self, index: int, model: Model) -> dict[str, str]:
        keys = ("A", "B", "Q", "R", "R_rate", "C", "D", *(("f",) if model.x_trim is None else ("x_trim", "u_trim")))
        parts = {key: getattr(model, key) for key in (*keys, "sensors", "noise", "E", "usual_load", "error_ranges")}
        parts |= model.transfer._asdict() if model.transfer else {}
        for key in ("X", "U", "dU", "Y", "load"):
            if (limit := getattr(model, key)) is not None:
                # The last rows of X come from Y, and come back with it.
                folded = key == "X" and model.Y is not None and not np.any(model.D)
                count = len(limit.b) - (len(model.Y.b) if folded and model.Y is not None else 0)
                parts |= {f"{key}_A": limit.A[:count], f"{key}_b": limit.b[:count]}
        return self.named(f"mode{index}", parts)

    def uncertainty(self, index: int, error: Uncertainty | None) -> dict[str, Any]:
        if error is None:
            return {}
        parts = {key: getattr(error, key) for key in ARRAYS}
        causes = {name: self.array(f"cause{index}_{k}", part) for k, (name, part) in enumerate(error.causes.items())}
        return {
            "uncertainty": self.named(f"error{index}", parts)
            | {"causes": causes, "is_of_next_state": error.is_of_next_state}
        }

    def placement(self, placement: Placement) -> dict[str, str]:
        bounds, is_working = placement.ranges
        return self.named(
            "form", {"centres": np.array(placement.centres), "ranges": bounds, "ours": is_working.astype(float)}
        )

    def cover(self, cover: Cover) -> dict[str, Any]:
        table: dict[str, Any] = self.named("cover", {"points": np.array(cover.points) if cover.points else None})
        if (scenario := cover.stated or cover.scenario) is not None:
            parts = scenario._asdict()
            counts = {key: parts.pop(key) for key in ("steps", "load_step")}
            table["scenario"] = self.named("scenario", parts) | counts
        return table

    def disturbance(self, index: int, disturbance: Disturbance) -> dict[str, Any]:
        return {"points": self.array(f"disturbance{index}", disturbance.points), "is_box": disturbance.is_box}

    def observer(self, sensing: Sensing) -> dict[str, Any]:
        observer, errors = sensing
        modes = [self.named(f"observer{index}", {"gain": mode.gain}) for index, mode in enumerate(observer.modes)]
        if errors is not None:
            for index, entry in enumerate(modes):
                entry["bounds"] = self.array(f"observer{index}_bounds", errors.bounds[index])
                entry["set"] = self.body(errors.sets[index])
        return {"pole": observer.pole, "smoothing": observer.smoothing, "modes": modes}

    def funnel(self, funnel: Funnel) -> dict[str, Any]:
        sets = [self.body(each) for each in funnel.sets]
        table = {"safe": self.body(funnel.safe), "sets": sets, "entry": funnel.entry, "ending": funnel.ending}
        if (clocks := funnel.clocks) is not None:
            table["countdowns"] = [[later, self.located(chain)] for later, chain in clocks.countdowns.items()]
            table["by_age"] = self.located(clocks.by_age)
        return table | self.named(sets[0], {"gain": funnel.gain})

    def located(self, sets: Sequence[Located]) -> list[dict[str, Any]]:
        return [{"set": self.body(body), "centre": centre.tolist()} for body, centre in sets]

    def joined_cores(self, number: int, cores: JoinedCores) -> dict[str, list[str]]:
        steady = [self.array(f"steady{number}_{index}", basis) for index, basis in enumerate(cores.steady)]
        return {"steady": steady, "sets": list(map(self.body, cores.sets))}

    def rung(self, number: int, rung: Sets) -> dict[str, Any]:
        table: dict[str, Any] = {"contraction": rung.contraction, "simplification": rung.simplification}
        if (cores := rung.cores) is not None:
            gains = [self.array(f"gain{number}_{index}", gain) for index, gain in enumerate(cores.gains)]
            ways = [[m, n, self.array(f"way{m}_{n}", inputs)] for (m, n), inputs in (cores.transfers or {}).items()]
            table["cores"] = cores._asdict() | {
                "gains": gains,
                "sets": list(map(self.body, cores.sets)),
                "transfers": ways,
                "joined": cores.joined and self.joined_cores(number, cores.joined),
            }
        elif rung.funnels:
            table["later"] = list(map(self.funnel, rung.funnels))
        return table

    def design(self, design: Design) -> dict[str, Any]:
        table = {key: getattr(design, key) for key in ("settings", "n_min", "n_max", "shown_explicitly", "record")}
        table["made_for"] = {"max_dwell": design.form.graph.longest, "notice": design.form.graph.notice}
        table["stages"] = design.graph.dwell_table
        table["named_sets"] = {name: list(map(self.body, bodies)) for name, bodies in design.named_sets.items()}
        table["terminal_weights"] = [
            self.array(f"weight{index}", each) for index, each in enumerate(design.terminal_weights)
        ]
        table |= self.rung(0, design.sets)
        table["ladder"] = [self.rung(number, rung) for number, rung in enumerate(design.ladder, 1)]
        if design.opening:
            table["first"] = list(map(self.funnel, design.opening))
        disturbances = [each.stated for each in design.sets.disturbances]
        if design.sensing is not None:
            table["observer"], disturbances = self.observer(design.sensing), []
        table["disturbances"] = [self.disturbance(index, disturbance) for index, disturbance in enumerate(disturbances)]
        return table | {"placement": self.placement(design.form.placement), "cover": self.cover(design.cover)}


def write_design(
    path: FilePath, design: Design, graph: SwitchingGraph, sampling_times: Sequence[float | None], **heading: str
) -> None:
    """``graph`` is the system's own. ``heading`` holds the controller's kind and its options."""
    plant, writer = design.stated.plant, _Writer()
    modes = zip(plant.models, plant.graph.names, sampling_times, strict=True)
    system = {
        "modes": [
            {"name": name, "dt": dt, **writer.mode(index, model), **writer.uncertainty(index, model.uncertainty)}
            for index, (model, name, dt) in enumerate(modes)
        ],
        **graph.as_keys(),
        "state_names": plant.shown_labels.names,
        "state_units": plant.shown_labels.units,
        "input_names": plant.inputs.names,
        "input_units": plant.inputs.units,
        "load_names": plant.loads.names,
        "load_units": plant.loads.units,
        "time_unit": plant.time_unit,
        "delay": plant.input_delays,
        "mode_delay": plant.mode_delay,
        "measured_loads": plant.measured_loads,
        "bands": plant.bands and plant.bands._asdict(),
    }
    manifest = {
        "format": FORMAT,
        "version": FORMAT_VERSION,
        **heading,
        "system": system,
        "design": writer.design(design),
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
