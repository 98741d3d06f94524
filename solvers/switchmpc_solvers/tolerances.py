"""The back ends' tolerances. Callers scale their rows to a size near 1, which makes these relative."""

# What we ask of active-set solvers, and of iterative ones.
ACTIVE_SET = 1e-12
ITERATIVE = 1e-10

# The residual up to which an answer is accepted.
RESIDUAL = 1e-9

# Widenings of the rows, tried in turn when a solver finds no point. The residual accepted on top of
# a widening is as large again, so no row is ever broken by more than 1e-6.
RELAXATIONS = (1e-12, 1e-10, 1e-9, 1e-8, 1e-7, 5e-7)
