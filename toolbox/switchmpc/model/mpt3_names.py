"""MPT3's names of properties and methods, and what does the same here. They serve error messages alone."""

OF_SETS = {
    "V": "P.vertices",
    "R": "P.rays",
    "H": "P.A and P.b",
    "Ae": "P.A, which holds each equality as two rows",
    "Dim": "P.dim",
    "contains": "x in P, or Q <= P",
    "intersect": "P & Q",
    "plus": "P + Q",
    "minus": "P - Q",
    "affineMap": "M @ P",
    "invAffineMap": "P @ M",
    "projection": "P.project(dims), counted from 0",
    "minHRep": "P.minimal()",
    "minVRep": "P.vertices",
    "computeVRep": "P.vertices",
    "isEmptySet": "P.is_empty",
    "isBounded": "P.is_bounded",
    "isFullDim": "P.is_full_dimensional",
    "chebyCenter": "P.chebyshev_ball()",
    "outerApprox": "P.bounding_box()",
    "randomPoint": "P.sample(1)",
}
OF_MODES = {
    "LQRGain": "mode.K",
    "LQRPenalty": "mode.P",
    "LQRSet": "mode.lqr_set()",
    "invariantSet": "mode.control_invariant_set()",
    "reachableSet": "mode.pre(S, steps) backward, and mode.reach(S) forward",
    "x": "Mode(A, B, X=Polyhedron.box(lower, upper), Q=Q)",
    "u": "Mode(A, B, U=Polyhedron.box(lower, upper), R=R)",
}
OF_CONTROLLERS = {
    "toExplicit": "mpc.to_explicit(mode)",
    "exportToC": "mpc.to_c(folder)",
    "partition": "mpc.to_explicit(mode).regions",
    "model": "mpc.system",
    "N": 'mpc.settings["horizon"]',
}
OF_RUNS = {"X": "run.x, with time down the rows", "U": "run.u, with time down the rows"}
