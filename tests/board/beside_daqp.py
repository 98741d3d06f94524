"""Our C beside a plain MPC of 20 steps on DAQP's C, in instructions on a Cortex-M7, on the runs of runs.json.

From each start the reference is ``first``. In all runs but the first, it changes to ``then`` at half time.
"""

import json
import sys
import tarfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from scipy.linalg import block_diag, solve_discrete_are
from scipy.stats import gmean

import switchmpc
from board.measure import replayed
from board.tools import CORTEX_M7, FOLDER, HERE, missing_tools, run
from switchmpc.controllers.stepping import stepper_of
from switchmpc.firmware.pool import array_text
from switchmpc.firmware.sources import c_sources
from switchmpc.form.walks import fastest
from switchmpc.online.target import Reference
from switchmpc.simulation.loop import Trial
from switchmpc_demos.real import FILES

RUNS = json.loads((HERE / "runs.json").read_text())
DAQP, HORIZON, NO_BOUND = "0.11.0", 20, 1e30


def built_daqp():
    """Return the compiler's arguments for its headers and its object files."""
    source = FOLDER / f"daqp-{DAQP}" / "csrc"
    if not source.exists():
        FOLDER.mkdir(parents=True, exist_ok=True)
        run(sys.executable, "-m", "pip", "download", "--no-deps", "--no-binary=daqp", f"daqp=={DAQP}", folder=FOLDER)
        with tarfile.open(FOLDER / f"daqp-{DAQP}.tar.gz") as archive:
            for member in archive:
                if member.isfile() and member.name.endswith((".c", ".h")):
                    *_, part, name = member.name.split("/")
                    (source / part).mkdir(parents=True, exist_ok=True)
                    (source / part / name).write_bytes(archive.extractfile(member).read())
    if unbuilt := [file for file in source.glob("src/*.c") if not (source / f"{file.stem}.o").exists()]:
        run(*CORTEX_M7.gcc, "-Iinclude", "-c", *unbuilt, folder=source)
    return [f"-I{source / 'include'}", *source.glob("*.o")]


def plain_qp(mode):
    """Return the arrays that plain_mpc.c takes. The last cost is the LQR's, and there is no last set."""
    states, inputs = mode.B.shape
    moves = HORIZON * inputs
    # Each quantity is a row on the inputs, the parameters, and 1.
    *planned, x, last, x_target, u_target, one = np.split(
        np.eye(moves + 2 * (states + inputs) + 1), np.cumsum([inputs] * HORIZON + [states, inputs] * 2)
    )
    cost, limited = 0, []
    for u in planned:
        terms = ((x - x_target, mode.Q), (u - u_target, mode.R), (u - last, mode.R_rate))
        cost += sum(off.T @ weight @ off for off, weight in terms)
        limited += [(u, mode.U), (u - last, mode.dU)]
        if mode.Y is not None:
            limited.append((mode.C @ x + mode.D @ u, mode.Y))
        x, last = mode.A @ x + mode.B @ u + np.outer(mode.f, one), u
        limited.append((x, mode.X))
    A, B = block_diag(mode.A, 0 * mode.R), np.vstack([mode.B, np.eye(inputs)])
    Q, cross = block_diag(mode.Q, mode.R_rate), np.vstack([0 * mode.B, -mode.R_rate])
    off = np.vstack([x - x_target, last - u_target])
    cost += off.T @ solve_discrete_are(A, B, Q + 1e-9 * np.eye(len(Q)), mode.R + mode.R_rate, s=cross) @ off

    whitened, root = np.eye(len(cost)), np.linalg.cholesky(cost[:moves, :moves])
    whitened[:moves] = np.hstack([np.linalg.inv(root.T), -np.linalg.solve(cost[:moves, :moves], cost[:moves, moves:])])
    rows = np.vstack([quantity for quantity, _ in limited]) @ whitened
    bounds = np.hstack([limit.bounding_box() for _, limit in limited])
    used = np.isfinite(bounds).any(axis=0) & rows[:, :moves].any(axis=1)
    lowest, highest = (bounds[:, used] - rows[used, -1]).clip(-NO_BOUND, NO_BOUND)
    arrays = {"normals": rows[used, :moves], "on_parameters": rows[used, moves:-1], "first_input": whitened[:inputs]}
    return arrays | {"lowest": lowest, "highest": highest, "dynamics": np.column_stack([mode.A, mode.B, mode.f])}


def references(case, number):
    later = case["then"] if number else case["first"]
    return np.array([case["first"] if 2 * step < case["steps"] else later for step in range(case["steps"])], float)


def of_the_peer(mpc, case, daqp, folder):
    """It is given the targets that our design for the one mode finds."""
    starts, fast = enumerate(case["starts"]), mpc.compile()
    runs = [fast.simulate(x, case["steps"], reference=references(case, number)) for number, x in starts]
    arrays = plain_qp(mpc.system.modes[0])
    arrays["starts"] = [np.concatenate([run.x[0], run.last_input]) for run in runs]
    arrays["targets"] = [np.hstack([run.targets, run.target_inputs]) for run in runs]
    sizes = {"STATES": mpc.system.n_states, "INPUTS": mpc.system.n_inputs, "RUNS": len(runs), "STEPS": case["steps"]}
    sizes |= dict(zip(("ROWS", "VARIABLES"), arrays["normals"].shape, strict=True))
    lines = [f"#define {key} {size}" for key, size in sizes.items()]
    lines += [array_text("c_float", key, map(repr, np.ravel(values).tolist())) for key, values in arrays.items()]
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "problem.h").write_text("\n".join(lines).replace("const c_float normals", "c_float normals"))
    flags, instructions = CORTEX_M7.printed_by(HERE / "plain_mpc.c", *daqp, folder=folder).T
    return instructions[flags > 0], np.mean(flags <= 0)


def of_ours(mpc, case, folder):
    """Return the instructions of the runs' steps, and those of a step at rest."""
    engine = stepper_of(mpc).engine.renewed(softens=True)
    trials = [
        Trial(np.array(x), fastest(engine.graph, 0, case["steps"]), Reference(references(case, number)))
        for number, x in enumerate(case["starts"])
    ]
    rest = mpc.evaluate(case["starts"][0], 0, reference=case["first"]).target
    at_rest = Trial(rest, [0] * case["steps"], Reference(references(case, 0)))
    counts = replayed(c_sources(engine, "double"), trials, [at_rest], folder)
    return counts.instructions[~counts.is_rough], counts.instructions[-1]


def measured(daqp, name):
    warnings.simplefilter("ignore")
    case, switched = RUNS[name], switchmpc.load(FILES[name])
    single = switchmpc.MaximalDomainMPC(switched.system.modes[0], cover=case["starts"])
    peer, failed = of_the_peer(single, case, daqp, FOLDER / name / "daqp")
    (one, _), (both, at_rest) = (of_ours(each, case, FOLDER / name / "runs") for each in (single, switched))
    return [
        *(figure(steps) / 1000 for steps in (peer, one, both) for figure in (np.median, np.max)),
        at_rest / 1000,
    ], failed


def main():
    if missing := missing_tools():
        return missing
    with ProcessPoolExecutor() as pool:
        figures, failed = map(np.array, zip(*pool.map(partial(measured, built_daqp()), RUNS), strict=True))
    heading = [f"{who}: {what}" for who in ("DAQP", "one mode", "switched") for what in ("median", "worst")]
    rows = [["plant", *heading, "at rest", "DAQP failed"]]
    rows += [[name, *row.round(1), f"{share:.0%}"] for name, row, share in zip(RUNS, figures, failed, strict=True)]
    rows.append(["over DAQP", "", "", *gmean(figures[:, 2:6] / np.tile(figures[:, :2], 2)).round(2), "", ""])
    note = "In thousands of instructions. The last row has geometric means. Steps at which DAQP fails are left out."
    print(switchmpc.Table(rows, "Beside a plain MPC on DAQP's C", note))
    return None


if __name__ == "__main__":
    sys.exit(main())
