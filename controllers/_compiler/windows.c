/* What a library for Windows needs beside the system's own C library, when it has none of MinGW's.
 * It has no constructors and no variables for each thread, so it needs no entry point either. */
#include <math.h>

/* MinGW's macros call these where the compiler does not take their inline forms. */
int __isnan(double x) { return __builtin_isnan(x); }

int __signbit(double x) { return __builtin_signbit(x); }

int __fpclassify(double x) {
    return __builtin_fpclassify(FP_NAN, FP_INFINITE, FP_NORMAL, FP_SUBNORMAL, FP_ZERO, x);
}

/* Windows grows a stack only as its pages are touched in order. So a function with a large frame
 * first calls this, with the frame's bytes in rax, and expects every register to stay as it is. */
__attribute__((naked)) void ___chkstk_ms(void) {
    __asm__("pushq %rdx; pushq %rax; movq %rsp, %rdx\n"
            "1: subq $4096, %rdx; cmpb $0, (%rdx); subq $4096, %rax; jg 1b\n"
            "popq %rax; popq %rdx; ret");
}
