/* The least that a Cortex-M7 needs to run a program. */
#include <stdint.h>
#include <stdlib.h>

#define COPROCESSOR_ACCESS (*(volatile uint32_t *)0xE000ED88)

extern uint32_t stack_top;
extern void _start(void);

static void on_reset(void)
{
    COPROCESSOR_ACCESS |= 0xFu << 20; /* turns the floating-point unit on */
    __asm volatile("dsb\n isb");
    _start();
}

static void on_fault(void) { _Exit(2); }

__attribute__((section(".vectors"), used)) static const void *const vectors[] = {&stack_top, on_reset, on_fault,
                                                                                 on_fault};
