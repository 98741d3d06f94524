
#ifndef NAME_H_INCLUDED
#define NAME_H_INCLUDED

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

/* GENERATED: sizes */

/* What NAME_step returns: NAME_OK, a sum of flags, or an error. */
enum {
    NAME_OK = 0,               /* the input is guaranteed, if the plant has kept to its model and bounds */
    NAME_SOFTENED = 1,         /* there was no such input; this one breaks the limits on the state least */
    NAME_EARLY_SWITCH = 2,     /* the sample broke the rules of switching, which voids the guarantee */
    NAME_OUTSIDE_LIMITS = 4,   /* the measured state breaks a limit */
    NAME_MISSING = 8,          /* a measurement was NaN, and the observer went by its prediction */
    NAME_UNEXPLAINED = 16,     /* the bounds on noise and loads cannot explain a measurement */
    NAME_OUT_OF_BUDGET = 32,   /* the input is from the backup plan; this flag alone keeps the guarantee */
    NAME_BAD_ARGUMENT = -1,    /* a number is NaN or infinite, a pointer is NULL, the state was never reset,
                                * or the design takes no reference */
    NAME_UNKNOWN_MODE = -2,
    NAME_FORBIDDEN_SWITCH = -3, /* it breaks the dwell time, the longest stay, the transitions or the notice,
                                 * or an announcement was broken */
    NAME_INFEASIBLE = -4,      /* the state is outside the domain */
    NAME_SOLVER_FAILURE = -5   /* the solver reached its cap on iterations */
};

/* Which QP serves the run. Private. */
typedef struct {
    int phase, rung, has_set_point;
    long age;
    NAME_real level, share, set_point[NAME_SIZE];
} NAME_situation;

/* Where the run is in its backup plan. Private. */
typedef struct {
    int exists, is_sure, mode, last_mode, family, slot, spare_slot, part, step, length, leg, branching_step, misses;
    const void *branches;
    NAME_real factor, pace, joined[NAME_JOINED], about[NAME_SIZE], expected[NAME_SIZE];
    NAME_real anchor[NAME_ORDER + NAME_INPUTS];
} NAME_backup;

/* The numbers of a backup plan. Private. */
typedef struct {
    NAME_real offsets[NAME_BACKUP_STEPS][NAME_INPUTS], auxiliary[NAME_BACKUP_VARIABLES];
} NAME_backup_plan;

/* One row of a QP. Private. */
typedef struct {
    const void *set;
    int32_t row;
    int16_t block, step, leg;
} NAME_row;

/* The rows that were active at the end of a solve, which the next one tries first. Private. */
typedef struct {
    long sample;
    int count, steps, first_branching, moves_on[2];
    NAME_row rows[NAME_VARIABLES];
    float multipliers[NAME_VARIABLES];
} NAME_warm_start;

/* A row is normal * y + offset. The normal is zero but for its first entries, the head, and those from first up to
 * stop. Private. */
typedef struct {
    int16_t head, first, stop, slot;
    NAME_real length, offset;
} NAME_span;

/* The solver's factors, and the QP that they are of. Private. */
typedef struct {
    const void *model, *branches, *knots, *task_scales;
    int purpose, is_soft, is_orthonormal, is_unfinished, knot_count, shared, variables, count, slots;
    long updates;
    NAME_row rows[NAME_VARIABLES];
    NAME_span spans[NAME_VARIABLES];
    NAME_real vectors[NAME_VARIABLES * NAME_VARIABLES], triangle[NAME_VARIABLES * (NAME_VARIABLES + 1) / 2];
} NAME_factors;

/* The factor that tightens one row of a leg. Private. */
typedef struct {
    const void *leg;
    int32_t row;
    NAME_real factor;
} NAME_tightening;

/* The steady state that a step heads for. Private. */
typedef struct {
    int is_centre, is_limited;
    NAME_real coordinates[NAME_COORDINATES], set_point[NAME_SIZE], pair[NAME_ORDER + NAME_INPUTS];
} NAME_target;

/* How many coming rows a step has of references and of loads, and the kind of its reference. Private. */
typedef struct {
    int references, loads, kind;
} NAME_preview;

/* A switch to this mode, so many samples ahead. There is none unless it is_known. Private. */
typedef struct {
    int is_known, mode;
    long left;
} NAME_upcoming;

/* One step of a course: its mode, the age of the stay, and the switch that is known or expected. Private. */
typedef struct {
    int mode;
    long age;
    NAME_upcoming upcoming;
} NAME_place;

/* What one step leaves for the next. The fields down to load_estimate may be read. */
typedef struct {
    long steps, elapsed, switches; /* in all, in the current mode, and so far; each stops at 1e9 */
    int mode;
    NAME_real last_input[NAME_INPUTS];
    NAME_real target[NAME_STATES + NAME_INPUTS]; /* the steady state and input that the plan heads for */
    NAME_real level;                             /* the scale of the safe sets; above 1 only if softened */
    int level_raised;                            /* the state forced that scale up again, as noise does */
    int reference_limited;                       /* the target falls short of the reference */
    NAME_real estimate[NAME_STATES], load_estimate[NAME_LOADS]; /* behind an observer */

    int knows_last_input, knows_earlier, knows_last_load, first_estimate, waiting, load_is_missing;
    NAME_real earlier[NAME_DEPTH * NAME_INPUTS], samples[NAME_QUEUE], loads[NAME_LOADS], last_load[NAME_LOADS];
    NAME_real first_stage[NAME_OBSERVED], gap[NAME_OBSERVED], parameters[NAME_PARAMETERS];
    NAME_real missed[NAME_MISSED], missed_gap[NAME_MISSED];
    unsigned long design;
    NAME_upcoming upcoming;
    NAME_situation situation;
    NAME_backup backup;
} NAME_memory;

/* Room for the solver, and the target of the latest reference. Private. */
typedef struct {
    NAME_real y[NAME_VARIABLES], normal[NAME_VARIABLES], across[NAME_VARIABLES], along[NAME_VARIABLES + 4];
    NAME_real multipliers[NAME_VARIABLES], rates[NAME_VARIABLES + 4], sines[NAME_VARIABLES];
    NAME_real pending[NAME_VARIABLES + 4], scales[NAME_HEAD], path[NAME_STEPS + 1][NAME_SIZE + NAME_INPUTS];
    NAME_real point[NAME_POINT], gradient[NAME_POINT], auxiliary[NAME_AUXILIARY], on_auxiliary[NAME_AUXILIARY];
    NAME_real legs[NAME_LEG_DEPTH][NAME_LEG_STEPS + 1][NAME_SIZE + NAME_INPUTS], joined[NAME_LEG_DEPTH][NAME_JOINED];
    NAME_real leg_scale, quantity[(NAME_STEPS > NAME_LEG_STEPS ? NAME_STEPS : NAME_LEG_STEPS) + 1];
    NAME_real spare_vectors[NAME_SPARE * NAME_SPARE], spare_triangle[NAME_SPARE * (NAME_SPARE + 1) / 2];
    NAME_row found, spare_rows[NAME_SPARE], suspects[NAME_SUSPECTS];
    NAME_span span;
    NAME_tightening tightenings[NAME_TIGHTENINGS];
    int16_t marks[512];
    float guessed_multipliers[NAME_VARIABLES];
    NAME_factors factors;
    NAME_warm_start warm_starts[2];
    NAME_backup_plan backups[2];
    long sample, done, allowed;
    int is_limited, ran_out;

    int target_mode, reference_kind, is_loaded, has_beyond_ranges, was_starved, has_given_up;
    const void *shown_in;
    NAME_real showing[NAME_COORDINATES], asked[NAME_REFERENCE], asked_drift[NAME_OBSERVED];
    NAME_real reference[NAME_REFERENCE], drift[NAME_OBSERVED], rest_offset[NAME_OBSERVED];
    NAME_target target, beyond_ranges;

    NAME_preview told, shown;
    int was_short_of_work;
#if NAME_PREVIEW
    NAME_real next_references[NAME_PREVIEW][NAME_REFERENCE], next_loads[NAME_PREVIEW][NAME_LOADS];
    NAME_real ahead_reference[NAME_REFERENCE];
    NAME_target ahead;
#endif
#if NAME_PLACES
    NAME_place places[NAME_PLACES];
    const void *stages[NAME_PLACES];
    NAME_real aimed[NAME_REFERENCE];
    int aims_at_trims;
#endif
#if NAME_PREVIEW || NAME_PLACES
    NAME_real best_path[NAME_STEPS + 1][NAME_SIZE + NAME_INPUTS];
#endif
    NAME_upcoming announced;
    const void *ahead_in;
} NAME_workspace;

/* The caller owns this, and gives each loop one of its own. It is large, so keep it off a small stack. */
typedef struct {
    NAME_memory memory;
    NAME_workspace workspace;
} NAME_state;

/* Start a run. Rates count from last_input; with NULL, from the steady input that the design is built about. */
void NAME_reset(NAME_state *state, const NAME_real *last_input);

/* GENERATED: step */
int NAME_step(NAME_state *state, const NAME_real *x, int mode, const NAME_real *reference, NAME_real *u);
/* GENERATED: outputs */
/* A bound on the instructions that the latest step took on a Cortex-M7 at -O2, or an error. It stops at 2e9. */
long NAME_work(const NAME_state *state);

/* Before a step or a skip: tell the input that was really applied at the last sample, if it was not the step's own. */
int NAME_set_last_input(NAME_state *state, const NAME_real *last_input);

/* Before a step or a skip: announce that this mode starts so many samples after that one. It has to come NAME_NOTICE
 * samples ahead, and may come earlier. An announcement stands until its switch, and may be repeated. */
int NAME_set_upcoming(NAME_state *state, int mode, long samples);

/* Count a sample that went by with no step, or whose step gave an error. The last input is taken to have stayed.
 * It refuses the same modes as NAME_step, so after such an error pass the last mode that was accepted. */
int NAME_skip(NAME_state *state, int mode);
/* GENERATED: sensing *//* GENERATED: preview *//* GENERATED: bands */
#ifdef __cplusplus
}
#endif

#endif
