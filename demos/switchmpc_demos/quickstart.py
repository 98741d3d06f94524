"""Design for the paper's two-mode plant, simulate, and draw the sets and the run."""

from switchmpc import COLOURS, MaximalDomainMPC, SwitchingSignal, VariableHorizonMPC

from .plants import two_mode
from .studio import Studio


def main(studio: Studio) -> None:
    system = two_mode()
    mpc = VariableHorizonMPC(system, n_min=5, n_max=7, solver=studio.solver)
    maximal = MaximalDomainMPC(system, solver=studio.solver)
    run = mpc.simulate([3, -2], SwitchingSignal.fastest(system, steps=20))

    studio.say(f"{system}\n\nVolume of the switching set: {mpc.switching_set.volume:.4f}")
    for mode, limit in enumerate(system.safe_limit()):
        studio.say(
            f"Volume of the domain of mode {mode}: {mpc.domain(mode).volume:.4f} "
            f"(MaximalDomainMPC: {maximal.domain(mode).volume:.4f}, the limit: {limit.volume:.4f})"
        )
    studio.say(f"\n{run}")

    ax = system.modes[0].X.plot(color="0.5", alpha=0, linestyle=":", label="state limits")
    mpc.domain(0).plot(ax, color=COLOURS[0], alpha=0.12, label="domain of mode 0")
    mpc.domain(1).plot(ax, color=COLOURS[1], alpha=0.12, linestyle="--", label="domain of mode 1")
    mpc.switching_set.plot(ax, color=COLOURS[2], linestyle="-.", label="switching set")
    run.plot_phase(ax, label="a run that switches\nevery second step")
    studio.picture("quickstart_sets", ax)
    studio.picture("quickstart_run", run.plot())
