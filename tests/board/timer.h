/* With -icount shift=0, QEMU's clock takes a nanosecond an instruction, and the board's timer ticks every 40. */
#include <stdint.h>

#define TIMER ((volatile uint32_t *)0x40000000)
enum { CONTROL, VALUE, RELOAD, INSTRUCTIONS_A_TICK = 40 };

static inline void start_timer(void)
{
    TIMER[RELOAD] = UINT32_MAX;
    TIMER[CONTROL] = 1;
}

static inline uint32_t ticks_left(void) { return TIMER[VALUE]; }

static inline double instructions_since(uint32_t before) { return (double)(before - ticks_left()) * INSTRUCTIONS_A_TICK; }
