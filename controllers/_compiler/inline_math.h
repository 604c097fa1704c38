/* On x86, fmin and fmax are calls into the C library, and a step makes thousands of them. These
 * give the same results, for NaN too. A build for this process includes them before all else. */
#pragma once
#include <math.h>

#ifdef __x86_64__
static inline double inline_fmin(double x, double y) { return y != y ? x : x < y ? x : y; }
static inline double inline_fmax(double x, double y) { return y != y ? x : x > y ? x : y; }
#define fmin inline_fmin
#define fmax inline_fmax
#endif
