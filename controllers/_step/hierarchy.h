/* Lexicographic least squares with inequalities. It is part of step.c.
 *
 * Each rank is some rows that ask for low <= slopes . point <= high. It makes the squares of what they
 * miss least. Then they are widened to what was reached, and held there by a great weight, so that no
 * later rank can take anything from them (Kanoun, Lamiraux and Wieber, IEEE Transactions on Robotics
 * 27, 2011). A rank is thus piecewise quadratic with no constraint, and Newton's method with an exact
 * line search solves it in a few steps, however degenerate its rows are.
 */
#pragma once

enum {
    N_TARGET = N_VARIABLES + N_ACTIONS,
    MOST_ROWS = 2 * N_TARGET + 2 * N_OUTPUTS + N_ACTIONS + 1
};
enum { NO_LABEL = -1, NEWTON_STEPS = 50 };

#define FROZEN 3e3   /* the weight of an earlier rank */
#define INERTIA 1e-3 /* and that of the distance moved, which settles what the rows leave open */

typedef struct {
    double slopes[N_TARGET], low, high, weight;
    double value, rate; /* where a rank's search stands, from its start, and along its direction */
    double force;       /* the Lagrange multiplier, at the last rank */
    int label;
} Row;

typedef struct {
    Row rows[MOST_ROWS];
    int n_rows, n_frozen;
    double point[N_TARGET];
} Hierarchy;

static double along(const double *slopes, const double *direction) {
    double sum = 0;
    for (int i = 0; i < N_TARGET; i++) sum += slopes[i] * direction[i];
    return sum;
}

/* A row of the present rank, with no slopes yet. Its ends count from the present point. */
static Row *add_row(Hierarchy *h, double low, double high, int label) {
    Row *row = h->rows + h->n_rows++;
    *row = (Row){.low = low, .high = high, .weight = 1, .label = label};
    return row;
}

/* One that asks for low <= point[i] <= high. */
static Row *confine(Hierarchy *h, int i, double low, double high, int label) {
    Row *row = add_row(h, low - h->point[i], high - h->point[i], label);
    row->slopes[i] = 1;
    return row;
}

static double miss(const Row *row, double value) {
    return value < row->low ? value - row->low : value > row->high ? value - row->high : 0;
}

/* The least squares of the rows that are at or beyond an end, by Givens' rotations. */
static void newton_point(const Hierarchy *h, double *found) {
    double triangle[N_TARGET][N_TARGET + 1] = {{0}}, line[N_TARGET + 1];
    for (int i = 0; i < N_TARGET; i++) triangle[i][i] = INERTIA;
    for (const Row *row = h->rows; row < h->rows + h->n_rows; row++) {
        if (row->value > row->low && row->value < row->high) continue;
        for (int i = 0; i < N_TARGET; i++) line[i] = row->weight * row->slopes[i];
        line[N_TARGET] = row->weight * (row->value <= row->low ? row->low : row->high);
        for (int i = 0; i < N_TARGET; i++) {
            if (line[i] == 0) continue;
            double *own = triangle[i], inverse = 1 / sqrt(own[i] * own[i] + line[i] * line[i]);
            double cosine = own[i] * inverse, sine = line[i] * inverse;
            for (int j = i; j <= N_TARGET; j++) {
                double upper = own[j];
                own[j] = cosine * upper + sine * line[j];
                line[j] = cosine * line[j] - sine * upper;
            }
        }
    }
    for (int i = N_TARGET - 1; i >= 0; i--) {
        double left = triangle[i][N_TARGET];
        for (int j = i + 1; j < N_TARGET; j++) left -= triangle[i][j] * found[j];
        found[i] = left / triangle[i][i];
    }
}

/* The derivative of a rank's cost so far along the direction. */
static double slope_at(const Hierarchy *h, const double *moved, const double *direction, double t) {
    double sum = INERTIA * INERTIA * (along(moved, direction) + t * along(direction, direction));
    for (const Row *row = h->rows; row < h->rows + h->n_rows; row++)
        sum += row->weight * row->weight * miss(row, row->value + t * row->rate) * row->rate;
    return sum;
}

/* That derivative is a straight line between the places where a row meets an end. */
static double line_search(const Hierarchy *h, const double *moved, const double *direction) {
    double t[2] = {0, 1}, slopes[2];
    for (int i = 0; i < 2; i++) slopes[i] = slope_at(h, moved, direction, t[i]);
    if (!(slopes[0] < 0 && slopes[1] > 0)) return slopes[0] < 0;
    for (const Row *row = h->rows; row < h->rows + h->n_rows; row++) {
        for (int end = 0; end < 2 && row->rate != 0; end++) {
            double meets = ((end ? row->high : row->low) - row->value) / row->rate;
            if (!(meets > t[0] && meets < t[1])) continue;
            double slope = slope_at(h, moved, direction, meets);
            t[slope > 0] = meets, slopes[slope > 0] = slope;
        }
    }
    return t[0] - slopes[0] * (t[1] - t[0]) / (slopes[1] - slopes[0]);
}

static int side_of(const Row *row) {
    return row->low == row->high ? 0 : (row->value >= row->high) - (row->value <= row->low);
}

/* Move the point to the best for the rows that were added since the last `freeze_rank`. */
static void satisfy(Hierarchy *h) {
    double moved[N_TARGET] = {0}, direction[N_TARGET];
    Row *const end = h->rows + h->n_rows;
    int unsettled = 0;
    for (Row *row = h->rows + h->n_frozen; row < end; row++) unsettled |= miss(row, 0) != 0;
    for (int step = 0; unsettled && step < NEWTON_STEPS; step++) {
        newton_point(h, direction);
        for (int i = 0; i < N_TARGET; i++) direction[i] -= moved[i];
        for (Row *row = h->rows; row < end; row++) row->rate = along(row->slopes, direction);
        double length = line_search(h, moved, direction);
        for (int i = 0; i < N_TARGET; i++) moved[i] += length * direction[i];
        unsettled = 0;
        for (Row *row = h->rows; row < end; row++) {
            int before = side_of(row);
            row->value += length * row->rate;
            unsettled |= side_of(row) != before;
        }
    }
    for (int i = 0; i < N_TARGET; i++) h->point[i] += moved[i];
    for (Row *row = h->rows; row < end; row++)
        row->force = row->weight * row->weight * miss(row, row->value);
}

/* End a rank. */
static void freeze_rank(Hierarchy *h) {
    for (Row *row = h->rows; row < h->rows + h->n_rows; row++) {
        int is_equation = row->low == row->high;
        row->low = is_equation ? 0 : fmin(row->low - row->value, 0);
        row->high = is_equation ? 0 : fmax(row->high - row->value, 0);
        row->value = 0, row->weight = FROZEN;
    }
    h->n_frozen = h->n_rows;
}
