"""The back ends' tolerances. Callers scale their rows to a size near 1, which makes these relative."""

# What we ask of active-set solvers, and of iterative ones.
ACTIVE_SET = 1e-12
ITERATIVE = 1e-10

# The residual up to which an answer is accepted.
RESIDUAL = 1e-9
# A row with less room than this is taken for an active one, where the back end does not tell.
TIGHT = 1e-6
# An answer that breaks a row by no more than this share of its own size is moved onto it.
MENDABLE = 1e-6

# A problem counts as feasible if its rows need widening by no more than this.
FEASIBLE = 4e-7
# Room on top of the widening that is needed, tried in turn when a solver finds no point. With the
# residual that is accepted then, no row is ever broken by more than 1e-6.
ROOM = (1e-12, 1e-10, 1e-9, 1e-8, 1e-7)

# Finer thresholds than DAQP's own, for LP answers that are accurate enough to be proved optimal.
DAQP_FINE_PIVOT = 1e-14
DAQP_FINE_STEP = 1e-13

# HiGHS takes smaller entries for zero, and allows no lower threshold.
HIGHS_ZERO = 1e-12
# Large sparse LPs only measure and choose, and no guarantee rests on them.
SPARSE_LP = 1e-8
# The batched simplex method stops at this violation, and takes no pivot below this share of the largest.
BATCH_LP = 1e-11
BATCH_PIVOT = 1e-9
