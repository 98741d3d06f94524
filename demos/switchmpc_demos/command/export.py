"""switchmpc export."""

from pathlib import Path

import click

import switchmpc
from switchmpc import DesignError, FunnelController, ModelError, SafetyFilter

from .output import emit, json_option
from .plant import file_argument


@click.command()
@file_argument
@click.option("-o", "--out", required=True, type=click.Path(file_okay=False, path_type=Path), help="The folder.")
@click.option("--name", default="mpc", show_default=True, help="A C identifier, for the files and the functions.")
@click.option("--precision", type=click.Choice(["double", "single"]), default="double", show_default=True)
@click.option("--filter", "as_filter", is_flag=True, help="Export the safety filter in place of the controller.")
@click.option("--soften", is_flag=True, help="Give an input outside the domain too, as on_infeasible='soften' does.")
@click.option("--force", is_flag=True, help="Export the design even if its certificate fails.")
@json_option
def export(file: Path, out: Path, name: str, precision: str, as_filter: bool, soften: bool, force: bool) -> None:
    """Verify the controller of FILE, and write it as C: a header, a source, and an example that checks itself."""
    controller = switchmpc.load(file)
    if not isinstance(controller, FunnelController):
        raise ModelError(f"{type(controller).__name__} has no funnel, so it cannot be exported; the other kinds can")
    certificate = controller.verify()
    if not (certificate.ok or force):
        raise DesignError("the design's certificate fails, as 'switchmpc check' shows; --force exports it all the same")
    if soften:
        controller.on_infeasible = "soften"
    subject = SafetyFilter(controller) if as_filter else controller
    files = [str(path) for path in subject.to_c(out, name, precision=precision)]
    emit({"ok": certificate.ok, "files": files}, f"Wrote {', '.join(files)}")
