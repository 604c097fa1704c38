/* The numbers and names of this controller. */
#include <math.h>

#define FAR {{ far | c_number }} /* scales from the center; stands for no bound */

#define STATUS_TEXTS {{ statuses.values() | c_array }}
#define OBSERVATION_NAMES {{ observations | c_array }}
#define ACTION_NAMES {{ actions | c_array }}
static const int signal_numbers[] = {{ numbers | c_array }}; /* by the model's, as the header has them */
static const int has_reference[] = {{ has_reference | c_array }};

static const double first_reference[] = {{ reference | c_array }};

/* The square of a move's weight is the first plus the second over the square of max_move. */
static const double move_weight[] = {{ move_weight | c_array }};
static const double rate_weight[] = {{ rate_weight | c_array }};

/* The Constants of structs.h. */
static const double first_constants[] = {
{%- for name, values in design.items() %}
    /* {{ name }} */
    {{ values | c_list | wordwrap(96, wrapstring="\n    ", break_on_hyphens=False) }},
{%- endfor %}
};

/* How that design changes with the reference: a row for each node of the grid, the last axis first.
 * Entry scheduled[i] takes its change from the column change_column[i]. */
#define RETUNE {{ retune | c_number }} /* scales by which the reference may move before it is looked up */
enum { N_NODES = {{ schedule.axes.shape[1] }} };
static const double axes[][N_NODES] = { {%- for axis in schedule.axes %}{{ axis | c_array }}, {% endfor -%} };
static const int scheduled[] = {{ schedule.places | c_array | wordwrap(96, wrapstring="\n    ") }};
static const int change_column[] = {{ schedule.columns | c_array | wordwrap(96, wrapstring="\n    ") }};
static const float changes[][{{ schedule.changes.shape[1] }}] = {
{%- for row in schedule.changes %}
    {{ row | c_array | wordwrap(96, wrapstring="\n     ", break_on_hyphens=False) }},
{%- endfor %}
};
