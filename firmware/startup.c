/* The least that a Cortex-M7 needs to run an example, and a measure of the stack that one step takes. */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>

#include "mpc.h"

#define COPROCESSOR_ACCESS (*(volatile uint32_t *)0xE000ED88)
enum { PAINTED_WORDS = 4096 };
static const uint32_t PAINT = 0xA5C3E187;

extern uint32_t stack_top;
extern void _start(void);
int __real_mpc_step(mpc_state *state, const mpc_real *x, int mode, const mpc_real *reference, mpc_real *u);

static unsigned deepest;

static void on_reset(void)
{
    COPROCESSOR_ACCESS |= 0xFu << 20; /* turns the floating-point unit on */
    __asm volatile("dsb\n isb");
    _start();
}

static void on_fault(void) { _Exit(2); }

__attribute__((section(".vectors"), used)) static const void *const vectors[] = {&stack_top, on_reset, on_fault,
                                                                                 on_fault};

/* The linker puts this in the place of mpc_step. */
int __wrap_mpc_step(mpc_state *state, const mpc_real *x, int mode, const mpc_real *reference, mpc_real *u)
{
    volatile uint32_t *top;
    __asm volatile("mov %0, sp" : "=r"(top));
    for (int i = 1; i <= PAINTED_WORDS; i++) top[-i] = PAINT;
    int result = __real_mpc_step(state, x, mode, reference, u);
    unsigned used = PAINTED_WORDS;
    while (used && top[-(int)used] == PAINT) used--;
    if (4 * used > deepest) deepest = 4 * used;
    return result;
}

__attribute__((destructor)) static void report(void)
{
    printf("state %u stack %u\n", (unsigned)sizeof(mpc_state), deepest);
}
