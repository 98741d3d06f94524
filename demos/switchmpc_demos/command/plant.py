"""switchmpc check, design and simulate."""

import re
from pathlib import Path
from typing import Any

import click

import switchmpc
from switchmpc import (
    Certificate,
    Controller,
    ModelError,
    Polyhedron,
    Run,
    SwitchedSystem,
    SwitchingSignal,
    SwitchMPCError,
)

from ..studio import Studio
from .output import emit, format_option, json_option, out_option, solver_option, use_no_display

file_argument = click.argument("file", type=click.Path(path_type=Path))
_MEASURED_DIMENSIONS = 4
_USUAL_STEPS = 50


def _certified(controller: Controller, certificate: Certificate) -> dict[str, Any]:
    system, modes = controller.system, []
    for index, name in enumerate(system.mode_names):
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
        "modes": modes,
        "certificate": {"ok": certificate.ok, "guarantee": certificate.guarantee, "conditions": conditions},
    }


def _verdict(certificate: Certificate) -> str:
    """The failed conditions, and the last line."""
    lines = str(certificate).splitlines()
    return "\n".join([*(line for line in lines if line.startswith("FAILED")), lines[-1]])


@click.command()
@file_argument
@click.option("--conditions", is_flag=True, help="List every condition of the certificate with its margin.")
@json_option
def check(file: Path, conditions: bool) -> None:
    """Show the dwell times, domain sizes and certificate of FILE. The exit status is 1 if it fails.

    FILE is a TOML, JSON or MAT problem, or a saved design.
    """
    controller = switchmpc.load(file)
    certificate = controller.verify()
    verdict = certificate if conditions else _verdict(certificate)
    emit(_certified(controller, certificate), f"{controller.system}\n\n{controller}\n\n{verdict}")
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


class _StateCommand(click.Command):
    """Lets --x0 take several numbers, the negative ones too."""

    def parse_args(self, context: click.Context, args: list[str]) -> list[str]:
        joined: list[str] = []
        for word in args:
            if joined[-2:-1] == ["--x0"] and re.fullmatch(r"[-+\u2212]?\.?\d[-+\d.,eE]*[;\]]?", word):
                joined[-1] += f" {word}"
            else:
                joined.append(word)
        return super().parse_args(context, joined)


def _state(text: str, size: int) -> list[float]:
    words = re.split(r"[\s,;]+", text.replace("\u2212", "-").strip("[]() ,;"))
    mixed = re.search(r"\d,\d", text) and re.search(r"\d[\s;]+[-+.\d]", text)
    try:
        if len(words) == size and not mixed:
            return [float(word) for word in words]
    except ValueError:
        pass
    raise ModelError(f"--x0 must be {size} numbers with decimal points, separated by commas; got {text!r}")


def _first_mode(text: str, system: SwitchedSystem) -> int:
    if text in system.mode_names:
        return system.mode_names.index(text)
    return system.mode_index(int(text) if re.fullmatch(r"[0-9]{1,9}", text) else text)


@click.command(cls=_StateCommand)
@file_argument
@click.option("--x0", required=True, metavar="NUMBERS", help="The start, as 3,-2 or '[3 -2]'.")
@click.option(
    "--signal",
    default="random",
    show_default=True,
    metavar="LOG.csv|random|fastest",
    help="The modes: a log with a row a step, or a generated signal.",
)
@click.option(
    "--steps",
    type=click.IntRange(1),
    help=f"The length of a generated signal [default: {_USUAL_STEPS}], or where to cut a log.",
)
@click.option("--seed", type=click.IntRange(0), default=0, show_default=True, help="Of the random signal.")
@click.option(
    "--start", metavar="MODE", help="The first mode of a generated signal, by name or index from 0.  [default: 0]"
)
@click.option("--first-mode", type=click.IntRange(0, 1), help="Whether the log's mode numbers count from 0 or from 1.")
@click.option("--encoding", help="The log's encoding, if it is none of UTF-8, UTF-16 and Windows-1252.")
@out_option
@solver_option
@format_option
@json_option
def simulate(
    file: Path,
    x0: str,
    signal: str,
    steps: int | None,
    seed: int,
    start: str | None,
    first_mode: int | None,
    encoding: str | None,
    out: Path,
    solver: str | None,
    picture_format: str,
) -> None:
    """Run FILE's controller in closed loop, and write run.csv and two pictures."""
    controller = switchmpc.load(file, solver=solver)
    system = controller.system
    state = _state(x0, system.n_states)
    modes: Any
    if signal in ("random", "fastest"):
        index = _first_mode(start or "0", system)
        length = steps or _USUAL_STEPS
        fastest = signal == "fastest"
        modes = (
            SwitchingSignal.fastest(controller, length, start=index)
            if fastest
            else SwitchingSignal.random(controller, length, seed, start=index)
        )
    elif start is not None:
        raise click.UsageError("--start is for generated signals; a log has its own first mode")
    elif Path(signal).resolve() == (out / "run.csv").resolve():
        raise ModelError(f"{signal}: the run would overwrite its own log; choose another --out")
    else:
        modes = SwitchingSignal.from_csv(controller, signal, first_mode=first_mode, encoding=encoding)[:steps]
    try:
        run = controller.simulate(state, modes)
    except SwitchMPCError as error:
        if error.run is None or not len(error.run):
            raise
        out.mkdir(parents=True, exist_ok=True)
        error.run.to_csv(out / "failed_run.csv")
        raise type(error)(f"{error}. The run up to there is in {out / 'failed_run.csv'}") from error
    files = [str(path) for path in _write(run, controller, Studio(out, format=picture_format))]
    data = {
        "ok": True,
        "steps": len(run),
        "cost": run.cost,
        "constraint_use": run.constraint_use,
        "final_state": run.x[-1].tolist(),
        "modes": run.modes.tolist(),
        "files": files,
    }
    emit(data, f"{run}\nWrote {', '.join(files)}")


def _write(run: Run, controller: Controller, studio: Studio) -> list[Path]:
    use_no_display()
    studio.picture("run", run.plot())
    run.to_csv(studio.out / "run.csv")
    if run.system.n_states > 1:
        # The shadow of an implicit domain takes an LP a vertex, so only explicit ones are drawn.
        domain, ax = controller.domain(int(run.modes[0])), None
        if isinstance(domain, Polyhedron):
            ax = domain.plot(dims=[0, 1], label="domain of the first mode")
        studio.picture("phase", run.plot_phase(ax, dims=[0, 1], label="run"))
    return [studio.out / "run.csv", *studio.written]
