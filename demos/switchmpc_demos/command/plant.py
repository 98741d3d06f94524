"""switchmpc check and design."""

import textwrap
from pathlib import Path
from typing import Any

import click
import numpy as np

import switchmpc
from switchmpc import (
    Certificate,
    Controller,
    Coverage,
    ModelError,
    OutputFeedbackMPC,
    Polyhedron,
    SwitchedSystem,
    Table,
)

from .output import emit, json_option, wants_json

file_argument = click.argument("file", type=click.Path(path_type=Path))
_MEASURED_DIMENSIONS = 4
_WEIGHTS = ("Q", "R", "R_rate")
_RAYS = 12
_WIDTH = 110


def _certified(controller: Controller, certificate: Certificate) -> dict[str, Any]:
    system, modes = controller.system, []
    for index, (name, mode) in enumerate(zip(system.mode_names, system.modes, strict=True)):
        domain = controller.domain(index)
        # A volume can take long, and only the JSON shows it.
        measured = wants_json() and isinstance(domain, Polyhedron) and domain.dim <= _MEASURED_DIMENSIONS
        lower, upper = (corner.tolist() for corner in domain.bounding_box())
        modes.append(
            {
                "name": name,
                "dwell": system.dwell[index],
                "domain_volume": domain.volume if measured else None,
                "domain_min": lower,
                "domain_max": upper,
                **{key: getattr(mode, key).tolist() for key in _WEIGHTS},
            }
        )
    conditions = [
        {
            "name": each.name,
            "ok": each.ok,
            "margin": each.margin,
            "witness": None if each.ok or each.witness is None else each.witness.tolist(),
        }
        for each in certificate.conditions
    ]
    return {
        "ok": certificate.ok,
        "kind": controller.kind,
        "settings": controller.settings,
        "solver": controller.solver,
        "dwell": system.dwell,
        "state_names": system.state_names,
        "state_units": system.state_units,
        "working_ranges": dict(zip(("min", "max"), (ends.tolist() for ends in controller.ranges), strict=True)),
        "modes": modes,
        "certificate": {"ok": certificate.ok, "guarantee": certificate.guarantee, "conditions": conditions},
    }


def _weights(system: SwitchedSystem) -> Table:
    def shown(weight: np.ndarray) -> str:
        diagonal = ", ".join(f"{value:.6g}" for value in np.diag(weight))
        return f"[{diagonal}]" + " and cross terms" * bool((weight - np.diag(np.diag(weight))).any())

    keys = [key for key in _WEIGHTS if key != "R_rate" or any(mode.R_rate.any() for mode in system.modes)]
    rows = [
        [name, *(shown(getattr(mode, key)) for key in keys)]
        for name, mode in zip(system.mode_names, system.modes, strict=True)
    ]
    return Table([["mode", *keys], *rows], "Weights in use, by their diagonals")


def _wrapped(text: str) -> str:
    return textwrap.fill(text, _WIDTH)


def _verdict(controller: Controller, certificate: Certificate) -> str:
    total = len(certificate.conditions)
    if not certificate.ok:
        failed = [line for line in str(certificate).splitlines() if line.startswith("FAILED")]
        return "\n".join([f"Verdict: do not use this design. {len(failed)} of its {total} conditions FAIL.", *failed])
    if isinstance(controller, OutputFeedbackMPC) and not controller.certified:
        return _wrapped(
            "Verdict: usable, but not certified. The inputs always keep their limits and rates. The other limits are "
            "aimed at, but not promised. A certificate needs a bound on the noise of the sensors, and on any loads."
        )
    return _wrapped(
        f"Verdict: certified. An independent check finds that all {total} conditions hold, so {certificate.guarantee}. "
        "The domain is the set of safe starts."
    )


def _reach(controller: Controller, coverage: list[Coverage], extents: list[dict[str, Any]]) -> list[Table]:
    system = controller.system
    spans = [
        [name, *(f"{low:.4g} to {high:.4g}" for low, high in zip(own["domain_min"], own["domain_max"], strict=True))]
        for name, own in zip(system.mode_names, extents, strict=True)
    ]
    shares = [
        [name, f"{own.median:.1%}", f"{own.least:.1%}"] for name, own in zip(system.mode_names, coverage, strict=True)
    ]
    title = (
        f"Coverage: how far the domain reaches in {_RAYS} directions, as a share of the most that any controller could"
    )
    if coverage[0].capped:
        title += " within the working ranges"
    by_state = list(zip(["", *system.state_names], *spans, strict=True))
    return [
        Table(by_state, "Domain: the range of each quantity over the safe starts. Not every combination is safe"),
        Table([["mode", "median", "least"], *shares], title),
    ]


def _records(table: Table) -> list[dict[object, object]]:
    return [dict(zip(table.rows[0], row, strict=True)) for row in table.rows[1:]]


@click.command()
@file_argument
@click.option("--conditions", is_flag=True, help="List every condition of the certificate with its margin.")
@click.option("--candidates", is_flag=True, help="List the sets and horizons that the design tried.")
@json_option
def check(file: Path, conditions: bool, candidates: bool) -> None:
    """Design the controller of FILE, and show a verdict, the plant as it was read, and the safe starts.

    FILE is a TOML, JSON or MAT problem, or a saved design. The exit status is 1 if the design must not be used.
    """
    controller = switchmpc.load(file)
    certificate, coverage = controller.verify(), controller.coverage(_RAYS)
    data = _certified(controller, certificate)
    for entry, own in zip(data["modes"], coverage, strict=True):
        entry["coverage"] = own._asdict() | {"capped": own.capped}
    if isinstance(controller, OutputFeedbackMPC) and controller.certified:
        data["margins"] = _records(controller.margins)
        for index, entry in enumerate(data["modes"]):
            entry["first_errors"] = (1 / np.abs(controller.first_errors(index).A).max(axis=0)).tolist()
    parts = [_verdict(controller, certificate), controller.system, _weights(controller.system), controller]
    parts += _reach(controller, coverage, data["modes"])
    if (record := getattr(controller, "candidates", None)) is not None:
        data["candidates"] = _records(record)
        if candidates:
            parts.append(record)
    if conditions:
        parts.append(certificate)
    emit(data, "\n\n".join(map(str, parts)))
    click.get_current_context().exit(0 if certificate.ok else 1)


@click.command()
@file_argument
@click.option(
    "-o", "--out", required=True, type=click.Path(dir_okay=False, path_type=Path), help="The .npz file to write."
)
@click.option("--force", is_flag=True, help="Save the design even if its certificate fails.")
@json_option
def design(file: Path, out: Path, force: bool) -> None:
    """Design the controller of FILE, verify it, and save it."""
    if out.exists() and file.exists() and out.samefile(file):
        raise ModelError(f"{out}: the design would overwrite its own input; choose another name")
    controller = switchmpc.load(file)
    certificate = controller.verify()
    saved = certificate.ok or force
    if saved:
        out.parent.mkdir(parents=True, exist_ok=True)
        controller.save(out)
    ending = f"Wrote {out}" if saved else "Nothing was written; --force saves the design all the same"
    emit(
        {**_certified(controller, certificate), "files": [str(out)] * saved},
        f"{_verdict(controller, certificate)}\n\n{controller}\n\n{ending}",
    )
    click.get_current_context().exit(0 if saved else 1)
