"""Every controller on the two-mode plant: share of the limit, closed-loop cost and step time."""

from functools import reduce
from operator import and_

import numpy as np

from switchmpc import (
    MaximalDomainMPC,
    MinMaxMPC,
    RobustMPC,
    ShortHorizonMPC,
    StageDwellMPC,
    SwitchingSignal,
    SwitchRCIMPC,
    Table,
    VariableHorizonMPC,
)

from .drawing import BLUE, RED, legend_below, panels
from .plants import centred_box, two_mode
from .studio import Studio
from .timing import step_seconds


def main(studio: Studio) -> None:
    system, solver = two_mode(), studio.solver
    limits = system.safe_limit()
    slowest = StageDwellMPC(system, solver=solver)
    controllers = {
        "MaximalDomainMPC": MaximalDomainMPC(system, solver=solver),
        "MaximalDomainMPC, implicit": MaximalDomainMPC(system, sets="implicit", solver=solver),
        "RobustMPC, w up to 0.05": RobustMPC(system, centred_box([0.05, 0.05]), solver=solver),
        "VariableHorizonMPC": VariableHorizonMPC(system, 5, 7, solver=solver),
        "ShortHorizonMPC": ShortHorizonMPC(system, 3, 3, n_star=7, n_star_min=5, solver=solver),
        "SwitchRCIMPC": SwitchRCIMPC(system, solver=solver),
        "StageDwellMPC (longer dwell)": slowest,
        "MinMaxMPC": MinMaxMPC(system),
    }
    domains = {name: [each.domain(mode).project([0, 1]) for mode in (0, 1)] for name, each in controllers.items()}
    starts = reduce(and_, (own[0] for own in domains.values())).sample(20, seed=1)
    runs = [(x, SwitchingSignal.random(slowest, 30, seed, start=0)) for seed, x in enumerate(starts)]

    rows: list[list[object]] = [["controller", "share of limit, mode 0", "mode 1", "mean cost", "mean step [us]"]]
    axes = panels(list(controllers), columns=4)
    for ax, (name, controller) in zip(axes, controllers.items(), strict=True):
        shares = [f"{domain.volume / limit.volume:.1%}" for domain, limit in zip(domains[name], limits, strict=True)]
        cost = np.mean([controller.simulate(x, signal).cost for x, signal in runs])
        rows.append([name, *shares, round(float(cost), 3), round(1e6 * float(np.mean(step_seconds(controller, runs))))])
        for mode, colour, dash in ((0, BLUE, "--"), (1, RED, ":")):
            domains[name][mode].plot(ax, color=colour, alpha=0.2, label=f"domain of mode {mode}")
            limits[mode].plot(ax, color="k", alpha=0, linestyle=dash, label=f"limit of mode {mode}")
        ax.label_outer()
    legend_below(axes)
    studio.picture("compare", axes)
    note = (
        f"Costs and times are over {len(runs)} shared runs of 30 steps, from starts in all domains and under signals "
        "that all controllers accept. StageDwellMPC needs longer dwell times than the limit assumes."
    )
    studio.table("compare", Table(rows, "All controllers on the two-mode plant", note))
