"""switchmpc check and design."""

from pathlib import Path
from typing import Any

import click
import numpy as np

import switchmpc
from switchmpc import (
    Certificate,
    Controller,
    ModelError,
    OutputFeedbackMPC,
    Polyhedron,
    SwitchedSystem,
    Table,
)

from .output import emit, json_option

file_argument = click.argument("file", type=click.Path(path_type=Path))
_MEASURED_DIMENSIONS = 4
_WEIGHTS = ("Q", "R", "R_rate")
_RAYS = 12


def _certified(controller: Controller, certificate: Certificate) -> dict[str, Any]:
    system, modes = controller.system, []
    for index, (name, mode) in enumerate(zip(system.mode_names, system.modes, strict=True)):
        domain = controller.domain(index)
        measured = isinstance(domain, Polyhedron) and domain.dim <= _MEASURED_DIMENSIONS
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


def _verdict(certificate: Certificate) -> str:
    """The failed conditions, and the last line."""
    lines = str(certificate).splitlines()
    return "\n".join([*(line for line in lines if line.startswith("FAILED")), lines[-1]])


@click.command()
@file_argument
@click.option("--conditions", is_flag=True, help="List every condition of the certificate with its margin.")
@json_option
def check(file: Path, conditions: bool) -> None:
    """Show the dwell times, weights, domains, coverage and certificate of FILE. The exit status is 1 if it fails.

    FILE is a TOML, JSON or MAT problem, or a saved design.
    """
    controller = switchmpc.load(file)
    certificate = controller.verify()
    verdict = certificate if conditions else _verdict(certificate)
    data, coverage = _certified(controller, certificate), controller.coverage(_RAYS)
    for entry, own in zip(data["modes"], coverage, strict=True):
        entry["coverage"] = own._asdict() | {"capped": own.capped}
    shares = [
        [name, f"{own.median:.1%}", f"{own.least:.1%}"]
        for name, own in zip(controller.system.mode_names, coverage, strict=True)
    ]
    title = f"Coverage: the domain's reach along {_RAYS} rays, over a bound on that of any controller"
    title += " within the working ranges" * coverage[0].capped
    if isinstance(controller, OutputFeedbackMPC) and controller.certified:
        data["margins"] = [
            dict(zip(controller.margins.rows[0], row, strict=True)) for row in controller.margins.rows[1:]
        ]
        for index, entry in enumerate(data["modes"]):
            entry["first_errors"] = (1 / np.abs(controller.first_errors(index).A).max(axis=0)).tolist()
    candidates = getattr(controller, "candidates", None)
    if candidates is not None:
        data["candidates"] = [dict(zip(candidates.rows[0], row, strict=True)) for row in candidates.rows[1:]]
    parts = (
        controller.system,
        _weights(controller.system),
        controller,
        *[candidates] * bool(data.get("candidates")),
        Table([["mode", "median", "least"], *shares], title),
    )
    emit(data, "\n\n".join(map(str, (*parts, verdict))))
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
        f"{controller}\n\n{_verdict(certificate)}\n{ending}",
    )
    click.get_current_context().exit(0 if saved else 1)
