"""Every tolerance of the toolbox. Each is relative to the scale of the set that it is used on."""

# Membership, inclusion and equality of sets.
INCLUSION = 1e-9
# A row that cuts off less than this is redundant.
REDUNDANT = 1e-11
# A set thinner than this, against its distance from the origin or its length, is flat.
FLAT = 1e-12
# Directions that differ by less than this are dependent.
RANK = 1e-10
# Rounding in one short sum of products.
ROUNDING = 1e-14
# A point shows a set to have an interior if it clears each row by this share of the row's terms.
CLEARLY_INSIDE = 1e-6
# The weight of the right-hand sides in the guess at a set's units.
SAY_OF_OFFSETS = 1e-4
# What is left of a sum in a long elimination, when its terms cancel.
CANCELLED = 1e-12
# A set that is more lopsided than this about a point is looked at again from its middle.
LOPSIDED = 300.0
# Past this ratio of far to near boundary, a hull about the origin is not trusted.
ECCENTRICITY = 1e6

# An ODE is integrated this accurately.
INTEGRATION = 1e-10
# The step of a central difference, and the error of a function's model that is rounding alone.
DIFFERENCE = 1e-5
NEGLIGIBLE_ERROR = 1e-8
# An implicit set is drawn this accurately.
DRAWN = 1e-3

# A loop that decays by less than this a step is marginal.
MARGINAL = 1e-7
# Two loops decay alike if their factors a step differ by this share of their distance from 1.
SAME_DECAY = 1e-4
# Each state weighs this much less than the one before it, where they would otherwise tie.
TIE_BREAK = 1e-6
# Limits that differ by this share from their mirror image need no search of their own in the opposite direction.
NEARLY_MIRRORED = 1e-6
# The weight, as a share of the largest, that makes semidefinite weights definite for a first gain.
WEIGHT_FLOOR = 1e-6
# A bound acts like none if it lies this far off in the user's units, and this many times as far as the plant moves.
HUGE_BOUND = 1e7
BEYOND_REACH = 1e4
# A steady state must clear each limit by this share of its width to be a centre at all, and by this to be preferred.
STRICTLY_INSIDE = 1e-7
WELL_INSIDE = 1e-3
# A core about a steady state keeps that state this far off each of its rows.
STEADY_CLEARANCE = 0.004
# A limit on which all steady states lie is moved out by this share of its range.
EASING = 1e-3
# What a sensor sees of a load, or an error is of a range, counts as nothing below this share.
BARELY_SEEN = 1e-6
# Poles that differ by less than this share are one.
SAME_POLE = 1e-6
# A target this close to the reference, or to the centre, is that point.
REACHED = 1e-9

# The ε of the sound stop: where it starts, and how far slow convergence may widen it.
STOP = 1e-7
WIDEST_STOP = 1e-3
# The outer iteration for the limit stops at this change per round.
LIMIT = 1e-8
# Control invariant sets contract by this much per step, which proves them invariant.
INVARIANCE = 1e-5
# Long funnels keep this room at each step, so that unstable modes cannot blow up rounding errors.
FUNNEL_MARGIN = 1e-6
# A long funnel has stopped growing once it is this close to the largest set that it could fill.
FUNNEL_GAP = 3e-4
# The finest and the coarsest simplification of a set that has too many facets.
FINEST = 1e-6
COARSEST = 0.1
# Sets that were simplified by no more than this are not measured for a loss of domain.
HARMLESS_SIMPLIFICATION = 3e-4
# Above this, the loss is measured for any controller.
NOTABLE_SIMPLIFICATION = 0.005
# A set this small, against the states on which the LQR is admissible, has collapsed.
COLLAPSE = 1e-6
# Room for the error of the semidefinite solver, in terminal costs that it finds.
LYAPUNOV_MARGIN = 1e-4
# The contraction factors per step that the exact stability test tries.
STABILITY_FACTORS = (0.999, 1 - 1e-6)

# A condition of a certificate may be missed by this much, and a closed loop may pass a limit by this much.
CERTIFICATE = 1e-7
CONSTRAINT = 1e-6
# The explicit law steps this far over a facet, and its regions must fill the feasible set this closely.
REGION_STEP = 1e-7
REGION_COVER = 1e-6

# What all other variables cost while a set's reach, or the least level, is sought.
AUXILIARY_COST = 1e-7
# How much an image is thickened, in turn, until it is no longer flat.
THICKENINGS = (1e-4, 1e-2, 1.0)
# The least share of the funnel that a plan keeps around its steady state, and that a target leaves room for.
LEAST_SHARE = 0.005
TARGET_SHARE = 0.01
# The same for the copies of the terminal set in whose hull a funnel may end.
HULL_SHARE = 0.002
# The least level, which keeps it from underflowing, and the loosest bound that a solver is shown.
LEAST_LEVEL = 1e-100
LOOSEST_BOUND = 1e6
LOOSEST_CONE_BOUND = 1e3
# A plan that breaks a row by this many times its bound is beyond any repair.
HOPELESS = 1e9
# A move that costs less than this share of the dearest one is charged this share, or no solver could see it.
LEAST_WEIGHT = 1e-8
# Plans keep up to this share off the limits, when they can. It is less than the least share.
MARGIN = 0.002
# A soft level is a power of this.
LEVEL_STEP = 1.005
# The safety filter steers this far inside its set, when it has to change an input.
FILTER_MARGIN = 1e-7
# A state in a soft answer, and a wanted input, count as no farther out than this many times their range.
FARTHEST_SOFT = 1e4
FARTHEST_WANTED = 1e3

# The solver of the generated C projects a row twice if less than this share of its square is left the first time.
CANCELLING = 0.5
# Its warm start leaves out a row that differs from the others by less than this.
NEARLY_DEPENDENT = 1e-5
# It needs an orthonormal basis for a row of which less than this share of the square is left.
DELICATE = 1e-12
# Without that basis, it takes each term of a sum to be off by this share.
ROUNDING_OF_A_TERM = 5e-16

# What generated C in single precision takes in place of the tolerances of these names, ours and the solvers'.
IN_SINGLE_PRECISION = {
    "ROUNDING": 3e-7,
    "DEPENDENT": 1e-6,
    "NEARLY_DEPENDENT": 3e-5,
    "RESIDUAL": 5e-5,
    "REACHED": 1e-5,
    "FEASIBLE": 7e-4,
    "CONSTRAINT": 1e-3,
    "FILTER_MARGIN": 1e-4,
    "SCALE_BESIDE_LEVEL": 30.0,
    "FARTHEST_SOFT": 10.0,
    "FARTHEST_WANTED": 10.0,
    "LEAST_LEVEL": 1e-12,
    "HUGE_NUMBER": 1e12,
}
# Generated C must give the toolbox's inputs to this share of their range: in double, and in single precision.
AGREEMENT = (1e-6, 5e-3)
