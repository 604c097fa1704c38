/* Starts a program on a bare Cortex-M7, and says how deep its stack went. */
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

extern uint32_t data_image[], data_start[], data_end[], bss_end[], end[], stack_top[];
extern void initialise_monitor_handles(void);
extern int main(void);

enum { HEAP_WORDS = 512 }; /* for the test's own printf */
#define UNTOUCHED 0xC0FFEE00

void _fini(void) {}

static void fault(void) { _Exit(2); }

void reset(void) {
    *(volatile uint32_t *)0xE000ED88 |= 0xF << 20; /* turns the FPU on */
    memcpy(data_start, data_image, 4 * (data_end - data_start));
    memset(data_end, 0, 4 * (bss_end - data_end));
    volatile uint32_t *mark = end + HEAP_WORDS;
    for (volatile uint32_t *word = mark; word < stack_top - 256; word++) *word = UNTOUCHED;
    initialise_monitor_handles();
    int failed = main();
    int overflowed = *mark != UNTOUCHED;
    while (*mark == UNTOUCHED) mark++;
    printf("stack: %d bytes\n", (int)(4 * (stack_top - mark)));
    exit(failed || overflowed);
}

__attribute__((section(".vectors"), used)) static const void *const vectors[] = {
    stack_top, reset, fault, fault, fault, fault, fault};
