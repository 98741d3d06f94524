"""switchmpc simulate."""

import re
from pathlib import Path
from typing import Any

import click
import numpy as np

import switchmpc
from switchmpc import (
    ClosedLoop,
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
from .plant import file_argument

_USUAL_STEPS = 50
_LONGEST_NAME = 255
_VECTOR_OPTIONS = ("--x0", "--u0", "--reference", "--output-reference", "--load", "--gain")


class _StateCommand(click.Command):
    """Lets --x0 and its like take several numbers, the negative ones too."""

    def parse_args(self, context: click.Context, args: list[str]) -> list[str]:
        joined: list[str] = []
        for word in args:
            if (
                len(joined) > 1
                and joined[-2] in _VECTOR_OPTIONS
                and re.fullmatch(r"[-+\u2212]?\.?\d[-+\d.,eE]*[;\]]?", word)
            ):
                joined[-1] += f" {word}"
            else:
                joined.append(word)
        return super().parse_args(context, joined)


def _vector(option: str, text: str, size: int) -> list[float]:
    words = re.split(r"[\s,;]+", text.replace("\u2212", "-").strip("[]() ,;"))
    mixed = re.search(r"\d,\d", text) and re.search(r"\d[\s;]+[-+.\d]", text)
    try:
        if len(words) == size and not mixed:
            return [float(word) for word in words]
    except ValueError:
        pass
    raise ModelError(f"--{option} must be {size} numbers with decimal points, separated by commas; got {text!r}")


def _is_a_path(text: str) -> bool:
    return bool(re.search(r"\.[A-Za-z]{3}$", text)) or (len(text) < _LONGEST_NAME and Path(text).is_file())


def _require_other_file(path: str, out: Path) -> None:
    if Path(path).resolve() == (out / "run.csv").resolve():
        raise ModelError(f"{path}: the run would overwrite its own log; choose another --out")


def _length(profiles: list[np.ndarray], usual: int) -> int:
    """A file that ends in a jump gets the usual number of steps after it, so that the answer shows."""
    lengths = []
    for rows in profiles:
        ends_in_a_jump = len(rows) < 3 or ((rows[-1] != rows[-2]).any() and (rows[-2] == rows[-3]).all())
        lengths.append(len(rows) + usual * bool(ends_in_a_jump))
    return max(lengths, default=usual)


def _gains(text: str, inputs: int) -> list[float]:
    is_one = re.fullmatch(r"[-+\d.eE]+", text.strip())
    return _vector("gain", text, 1 if is_one else inputs)


def _first_mode(text: str, system: SwitchedSystem) -> int:
    if text in system.mode_names:
        return system.mode_names.index(text)
    return system.mode_index(int(text) if re.fullmatch(r"[0-9]{1,9}", text) else text)


@click.command(cls=_StateCommand)
@file_argument
@click.option("--x0", metavar="NUMBERS", help="The start, as 3,-2 or '[3 -2]'.  [default: the scenario's]")
@click.option("--u0", metavar="NUMBERS", help="The input before the start, for rates.  [default: the scenario's]")
@click.option("--reference", metavar="NUMBERS|CSV", help="The state to head for.  [default: the scenario's]")
@click.option("--output-reference", metavar="NUMBERS|CSV", help="The outputs to head for, in place of --reference.")
@click.option("--load", metavar="NUMBERS|CSV", help="The true loads.  [default: the scenario's]")
@click.option(
    "--load-step", type=click.IntRange(0), help="The step at which they come.  [default: the scenario's, or 0]"
)
@click.option(
    "--preview",
    type=click.IntRange(0),
    default=0,
    metavar="STEPS",
    help="Show the controller so many coming steps of the reference, and of the measured loads.",
)
@click.option(
    "--gain", metavar="NUMBERS", help="The true inputs act so many times as strongly: one factor, or one an input."
)
@click.option(
    "--signal",
    default="random",
    show_default=True,
    metavar="LOG.csv|random|fastest",
    help="The modes: a log with a row for each step or for each switch, or a generated signal.",
)
@click.option(
    "--steps",
    type=click.IntRange(1),
    help=f"The length of the run.  [default: all of a log or of a CSV file, or else the scenario's, or {_USUAL_STEPS}]",
)
@click.option(
    "--seed", type=click.IntRange(0), default=0, show_default=True, help="Of the random signal and the noise."
)
@click.option(
    "--start", metavar="MODE", help="The first mode of a generated signal, by name or index from 0.  [default: 0]"
)
@click.option("--first-mode", type=click.IntRange(0, 1), help="Whether the log's mode numbers count from 0 or from 1.")
@click.option("--encoding", help="That of the CSV files, if it is none of UTF-8, UTF-16 and Windows-1252.")
@out_option
@solver_option
@format_option
@json_option
def simulate(
    file: Path,
    x0: str | None,
    u0: str | None,
    reference: str | None,
    output_reference: str | None,
    load: str | None,
    load_step: int | None,
    preview: int,
    gain: str | None,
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
    scenario = controller.scenario
    outputs = 0 if system.modes[0].C is None else len(system.modes[0].C)
    references = {"reference": (reference, system.n_states), "output_reference": (output_reference, outputs)}
    if reference is not None or output_reference is not None:
        scenario = {key: value for key, value in scenario.items() if key not in references}
    typed = {
        "x0": (x0, system.n_states),
        "u0": (u0, system.n_inputs),
        "load": (load, system.modes[0].E.shape[1]),
    } | references
    profiles = {}
    for key, (text, size) in typed.items():
        if text is not None and key not in ("x0", "u0") and _is_a_path(text):
            _require_other_file(text, out)
            profiles[key] = switchmpc.load_profile(system, text, key, encoding=encoding)
        elif text is not None:
            scenario[key] = _vector(key.replace("_", "-"), text, size)
    if "load" in profiles and load_step is not None:
        raise click.UsageError("--load-step is for a load that is typed; a file has its own times")
    if "x0" not in scenario and not system.has_transfer_functions:
        raise click.UsageError("Missing option '--x0', as the file has no [scenario] with x0.")
    modes: Any
    if signal in ("random", "fastest"):
        index = _first_mode(start or "0", system)
        length = steps or _length(list(profiles.values()), scenario.get("steps", _USUAL_STEPS))
        fastest = signal == "fastest"
        modes = (
            SwitchingSignal.fastest(controller, length, start=index)
            if fastest
            else SwitchingSignal.random(controller, length, seed, start=index)
        )
    elif start is not None:
        raise click.UsageError("--start is for generated signals; a log has its own first mode")
    else:
        _require_other_file(signal, out)
        modes = SwitchingSignal.from_csv(controller, signal, first_mode=first_mode, encoding=encoding, steps=steps)
    options: dict[str, Any] = {key: scenario.get(key) for key in references} | {"last_input": scenario.get("u0")}
    if "load" in scenario:
        comes = scenario.get("load_step", 0) if load_step is None else load_step
        options["load"] = np.outer(np.arange(len(modes)) >= comes, scenario["load"])
    options |= {key: rows[np.minimum(np.arange(len(modes)), len(rows) - 1)] for key, rows in profiles.items()}
    gains = None if gain is None else _gains(gain, system.n_inputs)
    try:
        run = ClosedLoop(controller, gain=gains).simulate(scenario.get("x0"), modes, seed, preview=preview, **options)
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
        "target": run.targets[-1].tolist(),
        "reference_limited": bool(run.reference_limited[-1]),
        "softened_steps": int(run.softened.sum()),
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
        domain, ax = controller.domain(int(run.modes[0]), run.last_input), None
        if isinstance(domain, Polyhedron):
            ax = domain.plot(dims=[0, 1], label="domain of the first mode")
        studio.picture("phase", run.plot_phase(ax, dims=[0, 1], label="run"))
    return [studio.out / "run.csv", *studio.written]
