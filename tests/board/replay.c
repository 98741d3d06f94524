/* Replays the samples in the file "samples", and prints each step's result, instructions and own count of work. The last
 * line has the bytes of state and of stack. */
#include <stdio.h>

#include "mpc.h"
#include "timer.h"

enum { PAINTED_WORDS = 8192 };
static const uint32_t PAINT = 0xA5C3E187;

typedef struct {
    mpc_real is_first, mode, has_reference, upcoming_mode, upcoming_samples, x[mpc_SENSORS], reference[REFERENCE_SIZE], start[mpc_STATES];
    mpc_real loads[mpc_LOADS];
#if mpc_PREVIEW
    mpc_real next_references[mpc_PREVIEW * REFERENCE_SIZE], next_loads[mpc_PREVIEW * mpc_LOADS];
#endif
} sample;

static mpc_state loop;

int main(void)
{
    FILE *file = fopen("samples", "rb");
    volatile uint32_t *top;
    unsigned deepest = 0;
    sample now;
    __asm volatile("mov %0, sp" : "=r"(top));
    start_timer();
    while (fread(&now, sizeof now, 1, file)) {
        mpc_real u[mpc_INPUTS];
        if (now.is_first > 0) mpc_reset(&loop, NULL);
        if (now.upcoming_samples > 0) mpc_set_upcoming(&loop, (int)now.upcoming_mode, (long)now.upcoming_samples);
#if SENSES
        if (now.is_first > 0) mpc_set_estimate(&loop, now.start);
        mpc_set_loads(&loop, now.loads);
#endif
#if mpc_PREVIEW
        if (now.has_reference > 0) mpc_set_next_references(&loop, now.next_references, mpc_PREVIEW);
#endif
#if mpc_PREVIEW && SENSES
        mpc_set_next_loads(&loop, now.next_loads, mpc_PREVIEW);
#endif
        for (int i = 1; i <= PAINTED_WORDS; i++) top[-i] = PAINT;
        uint32_t before = ticks_left();
        int result = mpc_step(&loop, now.x, (int)now.mode, now.has_reference > 0 ? now.reference : NULL, u);
        uint32_t ticks = before - ticks_left();
        unsigned used = PAINTED_WORDS;
        while (used && top[-(int)used] == PAINT) used--;
        if (4 * used > deepest) deepest = 4 * used;
        printf("%d %.0f %ld\n", result, (double)ticks * INSTRUCTIONS_A_TICK, mpc_work(&loop));
    }
    printf("%u %u 0\n", (unsigned)sizeof loop, deepest);
    return 0;
}
