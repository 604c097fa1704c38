/* The public names, with their prefix. */
#include "../{{ p }}.h"

#define API(name) {{ p }}_##name
#define CODE(name) {{ P }}_##name
