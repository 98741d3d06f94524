"""switchmpc export."""

import warnings
from pathlib import Path
from typing import Any

import click

import switchmpc
from switchmpc import DesignError, DesignWarning, Footprint, FunnelController, ModelError, SafetyFilter, SolverError

from .output import emit, json_option
from .plant import file_argument

_CLOCK = 480e6


@click.command()
@file_argument
@click.option("-o", "--out", required=True, type=click.Path(file_okay=False, path_type=Path), help="The folder.")
@click.option("--name", default="mpc", show_default=True, help="A C identifier, for the files and the functions.")
@click.option("--precision", type=click.Choice(["double", "single"]), default="double", show_default=True)
@click.option("--filter", "as_filter", is_flag=True, help="Export the safety filter in place of the controller.")
@click.option("--soften", is_flag=True, help="Give an input outside the domain too, as on_infeasible='soften' does.")
@click.option(
    "--on-early-switch",
    type=click.Choice(["raise", "continue"]),
    help="Whether a switch that breaks the rules is an error, or only flagged. Left out, it is as in FILE.",
)
@click.option("--budget", type=float, metavar="N", help="The instructions that a step may take on a Cortex-M7.")
@click.option(
    "--preview",
    type=click.IntRange(0),
    default=0,
    metavar="STEPS",
    help="Room for coming references and measured loads.",
)
@click.option("--fmu", "as_fmu", is_flag=True, help="Write NAME.fmu, for Simulink or Modelica, in place of the C.")
@click.option(
    "--max-kb",
    type=click.FloatRange(0, min_open=True),
    default=256,
    show_default=True,
    help="Warn if the flash or the RAM is more than so many kB.",
)
@click.option("--force", is_flag=True, help="Export the design even if its certificate fails.")
@json_option
def export(
    file: Path,
    out: Path,
    name: str,
    precision: str,
    as_filter: bool,
    soften: bool,
    on_early_switch: str | None,
    budget: int | None,
    preview: int,
    as_fmu: bool,
    max_kb: float,
    force: bool,
) -> None:
    """Verify the controller of FILE, write it as C or as an FMU, and report its flash, its RAM and its worst step."""
    if preview and (as_filter or as_fmu):
        raise click.UsageError(f"{'a filter' if as_filter else 'an FMU'} takes no --preview")
    controller = switchmpc.load(file)
    if not isinstance(controller, FunnelController):
        raise ModelError(f"{type(controller).__name__} solves cone programs, so it cannot be exported; the others can")
    certificate = controller.verify()
    if not (certificate.ok or force):
        raise DesignError("the design's certificate fails, as 'switchmpc check' shows; --force exports it all the same")
    if soften:
        controller.on_infeasible = "soften"
    if on_early_switch:
        controller.on_early_switch = on_early_switch
    subject = SafetyFilter(controller) if as_filter else controller
    options: dict[str, Any] = {"precision": precision, "budget": budget} | ({"preview": preview} if preview else {})
    paths = [subject.to_fmu(out / f"{name}.fmu", name, **options)] if as_fmu else subject.to_c(out, name, **options)
    files = list(map(str, paths))
    dt = controller.system.dt_in_seconds
    found = {"ok": certificate.ok, "files": files, "sampling_time": dt}
    if as_fmu:
        emit(found, f"Wrote {files[0]}")
        return
    try:
        footprint = subject.compile(**options).footprint()
    except SolverError as error:
        emit(found, f"Wrote {', '.join(files)}\nIts size and its steps were not measured: {error}")
    else:
        _warn_of_size(footprint, max_kb, controller, as_filter, options)
        emit(found | footprint._asdict(), "\n".join([f"Wrote {', '.join(files)}", *_report(footprint, dt, budget)]))


def _warn_of_size(
    found: Footprint, max_kb: float, controller: FunnelController, as_filter: bool, options: dict[str, Any]
) -> None:
    sets, system = getattr(controller, "sets", "exact"), controller.system
    # A filter plans one step, and a plan on implicit sets lasts through the dwell time whatever the horizon.
    horizon_counts = not as_filter and (sets == "exact" or max(controller.settings["horizon"]) > max(system.dwell))
    for_both = {
        "--precision single, which nearly halves the numbers": options["precision"] == "double",
        "no --preview": options.get("preview"),
    }
    for_flash = {
        "no --budget, which stores more sets": options["budget"] and sets == "exact",
        "a smaller max_facets": sets == "exact",
        "sets='implicit'": sets == "exact" and hasattr(controller, "sets"),
        # Implicit sets make up for a short dwell time with more legs and larger cores.
        "shorter dwell times": sets == "exact" and len(system.modes) > 1,
        "fewer modes or transitions": len(system.modes) > 1,
        "a longer sampling time": True,
    }
    for_ram = {
        "a shorter horizon": horizon_counts,
        "fewer modes or transitions": sets != "exact" and len(system.modes) > 1,
        "a longer sampling time": True,
    }
    for what, size, remedies in (("flash", found.flash, for_flash), ("RAM", found.ram, for_ram)):
        if size > 1000 * max_kb:
            fitting = "; ".join(remedy for remedy, applies in (for_both | remedies).items() if applies)
            text = f"the {what} of {size / 1000:.0f} kB is above --max-kb {max_kb:g}. These would shrink it: {fitting}"
            warnings.warn(text, DesignWarning, stacklevel=1)


def _duration(seconds: float) -> str:
    return f"{1000 * seconds:g} ms" if seconds <= 1 else f"{seconds:g} s"


def _report(found: Footprint, dt: float | None, budget: int | None) -> list[str]:
    steps = {"median step": found.median_step, "worst step": found.worst_step, "first step": found.first_step}
    lines = [
        f"On a Cortex-M7 at {_CLOCK / 1e6:g} MHz, from {found.steps} steps in runs from the edge of the safe starts:",
        f"  flash          {found.flash / 1000:.0f} kB, estimated from above",
        f"  RAM            {found.ram / 1000:.1f} kB, with the stack",
        *(
            f"  {what:14} {1000 * count / _CLOCK:.3g} ms in these runs ({count:,} instructions)"
            for what, count in steps.items()
        ),
        f"  sampling time  {_duration(dt) if dt else 'not given'}",
    ]
    if budget:
        lines.append(
            f"The budget allows {1000 * budget / _CLOCK:.3g} ms for any step, with a reserve for a safe answer. "
            f"It ran out in {found.out_of_budget} of these steps. Such a step follows the last complete plan, "
            "which is safe. The first step after a reset is exempt from the budget."
        )
    else:
        lines.append("Other states may take longer. Only a --budget bounds every step.")
    if dt and found.worst_step > dt * _CLOCK:
        advice = "" if budget else f"; half of that is a --budget of {dt * _CLOCK / 2:.0f}"
        lines.append(f"The worst step may miss the sampling time{advice}.")
    if found.failed_runs:
        lines.append(
            f"{found.failed_runs} of the runs ended in an error, as rounding on the very edge can; see --soften."
        )
    return lines
