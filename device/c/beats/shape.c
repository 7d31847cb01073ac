/* One beat's window, scaled to a fixed QRS slope, and the measures taken from it. */
#include "stages.h"

#define MIDDLE (BW_WINDOW_TICKS / 2)
#define DWT_FROM (BW_WINDOW_TICKS - BW_DWT_TICKS)

static const int16_t smooth_taps[4] BW_ROM = {BW_DB2_0, BW_DB2_1, BW_DB2_2, BW_DB2_3};
static const int16_t detail_taps[4] BW_ROM = {BW_DB2_3, -BW_DB2_2, BW_DB2_1, -BW_DB2_0};

/* Three levels of the periodic db2 transform, in place; inputs within 2^13 keep them within
 * 16 bits. Each level needs a spare value on both sides, and ends up one place earlier. */
static void transform(int16_t *x, int16_t *dwt) {
    int count;
    for (count = BW_DWT_TICKS;; count /= 2) {
        x[count] = x[0];
        x[-1] = x[count - 1];
        x--;
        if (count == BW_DWT_SIZE) break;
        bw_halve(x, smooth_taps, x, count / 2);
    }
    bw_halve(x, smooth_taps, dwt, BW_DWT_SIZE / 2);
    bw_halve(x, detail_taps, dwt + BW_DWT_SIZE / 2, BW_DWT_SIZE / 2);
}

static inline int16_t limited(int32_t x) { return (int16_t)bw_clip_seldom(x, BW_SHAPE_LIMIT); }

/* The window starts `part` quarters of a tick after `at`; it is interpolated to fit. */
static BW_APART void cut_window(const int16_t *ring, unsigned at, int32_t part, int32_t norm,
                                int16_t *window) {
    const int16_t *end = window + BW_WINDOW_TICKS;
    int32_t gain = ((int32_t)1 << 26) / norm, mean = 0, before, after;
    unsigned from = at + DWT_FROM;
    do {
        mean += BW_RING(ring, from) + BW_RING(ring, from + BW_DWT_TICKS / 2);
    } while (++from != at + DWT_FROM + BW_DWT_TICKS / 2);
    mean >>= 4;
    before = BW_RING(ring, at);
    do {
        int32_t value = (4 - part) * before - mean;
        after = BW_RING(ring, ++at);
        *window = (int16_t)(bw_clip_seldom(value + part * after, 8 * norm) * gain >> 16);
        before = after;
    } while (++window != end);
}

/* The largest deflection from the level around the QRS, in quarter ticks from the middle.
 * Usual beats keep to the side of the last one, or equal R and S waves would take turns. */
static int32_t r_peak(bw_pipeline *p, const bw_peak *peak, const int16_t *middle) {
    int32_t level = ((int32_t)middle[-14] + middle[-12] + middle[-10] + middle[14]) >> 2, top = -1;
    const int is_usual = peak->usual_fit.correlation >= BW_NEARLY_USUAL;
    int i, at = 0;
    if (is_usual) level -= p->context.r_sign * p->model->r_preference;
    for (i = -BW_R_SEARCH_TICKS; i <= BW_R_SEARCH_TICKS; i++) {
        if (bw_abs(middle[i] - level) > top) {
            top = bw_abs(middle[i] - level);
            at = i;
        }
    }
    if (is_usual || !p->qrs.beats_seen) p->context.r_sign = middle[at] > level ? 1 : -1;
    return 4 * at + bw_vertex(bw_abs(middle[at - 1] - level), top, bw_abs(middle[at + 1] - level));
}

int32_t bw_shape_measure(bw_pipeline *p, const bw_peak *peak, int32_t age, bw_template *beat) {
    int16_t window[BW_WINDOW_TICKS + 1], *shape = beat->shape;
    const int16_t *qrs = window + MIDDLE - BW_SLOPE_SIZE / 2;
    int32_t weight = 0, moment = 0;
    int i;
    cut_window(p->filter.signal, (unsigned)p->now - (unsigned)((age + 3) >> 2) - MIDDLE, -age & 3,
               peak->norm, window);
    age -= r_peak(p, peak, window + MIDDLE);
    for (i = 0; i < BW_SLOPE_SIZE; i++) {
        int32_t slope = limited((int32_t)qrs[i + 1] - qrs[i - 1]);
        int32_t power = slope * slope >> 6;
        *shape++ = (int16_t)slope;
        weight += power;
        moment += power * bw_abs(i - BW_SLOPE_SIZE / 2);
    }
    for (i = 0; i < 2 * BW_COARSE_SIZE; i += 2) {
        *shape++ = limited((int32_t)window[i + 4] - window[i]);
    }
    transform(window + DWT_FROM, shape);
    for (i = 0; i < BW_DWT_SIZE; i++) shape[i] = limited(shape[i] >> 2);

    beat->traits[BW_HEIGHT] = (int16_t)peak->height;
    beat->traits[BW_SPAN] = (int16_t)peak->span;
    beat->traits[BW_WIDTH] = (int16_t)(bw_log2(moment) - bw_log2(weight));
    beat->traits[BW_SHARPNESS] = (int16_t)(bw_log2(peak->norm) - peak->span);
    return age;
}
