/* One beat's window, scaled to a fixed QRS slope, and the measures taken from it. */
#include "stages.h"

#define MIDDLE (BW_WINDOW_TICKS / 2)
#define DWT_FROM (BW_WINDOW_TICKS - BW_DWT_TICKS)

/* One level of the periodic db2 transform; `detail` may be NULL.
 * Inputs within 2^13 keep three levels within 16 bits. */
static void halve(const int16_t *x, int count, int16_t *smooth, int16_t *detail) {
    int32_t a = x[count - 1], b = x[0], first = b;
    int i;
    for (i = 1; i < count; i += 2) {
        int32_t c = x[i], d = i + 1 < count ? x[i + 1] : first;
        *smooth++ = (int16_t)((BW_DB2_0 * a + BW_DB2_1 * b + BW_DB2_2 * c + BW_DB2_3 * d + 2048) >> 12);
        if (detail) {
            *detail++ =
                (int16_t)((BW_DB2_3 * a - BW_DB2_2 * b + BW_DB2_1 * c - BW_DB2_0 * d + 2048) >> 12);
        }
        a = c;
        b = d;
    }
}

/* The window starts `age` quarter ticks ago, less MIDDLE ticks; it is interpolated to fit. */
static void cut_window(const bw_pipeline *p, int32_t age, int32_t norm, int16_t *window) {
    unsigned at = (unsigned)p->now - (unsigned)((age + 3) >> 2) - MIDDLE, i;
    int32_t part = -age & 3, gain = ((int32_t)1 << 26) / norm, mean = 0, before;
    for (i = DWT_FROM; i < DWT_FROM + BW_DWT_TICKS; i++) mean += BW_SIGNAL(p, at + i);
    mean >>= 4;
    before = BW_SIGNAL(p, at);
    for (i = 0; i < BW_WINDOW_TICKS; i++) {
        int32_t after = BW_SIGNAL(p, ++at), value = 4 * before + part * (after - before) - mean;
        window[i] = (int16_t)(bw_clip(value, -8 * norm, 8 * norm) * gain >> 16);
        before = after;
    }
}

/* The largest deflection from the level around the QRS, in quarter ticks from the middle. */
static int32_t r_peak(const int16_t *middle) {
    int32_t level = ((int32_t)middle[-14] + middle[-12] + middle[-10] + middle[14]) >> 2, top = -1;
    int i, at = 0;
    for (i = -BW_R_SEARCH_TICKS; i <= BW_R_SEARCH_TICKS; i++) {
        if (bw_abs(middle[i] - level) > top) {
            top = bw_abs(middle[i] - level);
            at = i;
        }
    }
    return 4 * at + bw_vertex(bw_abs(middle[at - 1] - level), top, bw_abs(middle[at + 1] - level));
}

int32_t bw_shape_measure(const bw_pipeline *p, const bw_peak *peak, int32_t age, bw_template *beat) {
    int16_t window[BW_WINDOW_TICKS], *shape = beat->shape;
    const int16_t *qrs = window + MIDDLE - BW_SLOPE_SIZE / 2;
    int32_t weight = 0, moment = 0;
    int i;
    cut_window(p, age, peak->norm, window);
    age -= r_peak(window + MIDDLE);
    for (i = 0; i < BW_SLOPE_SIZE; i++) {
        int32_t slope = bw_clip((int32_t)qrs[i + 1] - qrs[i - 1], -BW_SHAPE_LIMIT, BW_SHAPE_LIMIT);
        int32_t power = slope * slope >> 6;
        *shape++ = (int16_t)slope;
        weight += power;
        moment += power * bw_abs(i - BW_SLOPE_SIZE / 2);
    }
    for (i = 0; i < 2 * BW_COARSE_SIZE; i += 2) {
        *shape++ = (int16_t)bw_clip((int32_t)window[i + 4] - window[i], -BW_SHAPE_LIMIT, BW_SHAPE_LIMIT);
    }
    /* Each level is written behind what it has already read. */
    halve(window + DWT_FROM, BW_DWT_TICKS, window, NULL);
    halve(window, BW_DWT_TICKS / 2, window + BW_DWT_TICKS / 2, NULL);
    halve(window + BW_DWT_TICKS / 2, BW_DWT_SIZE, shape, shape + BW_DWT_SIZE / 2);
    for (i = 0; i < BW_DWT_SIZE; i++) shape[i] = (int16_t)bw_clip(shape[i] >> 2, -BW_SHAPE_LIMIT, BW_SHAPE_LIMIT);

    beat->traits[BW_HEIGHT] = (int16_t)peak->height;
    beat->traits[BW_SPAN] = (int16_t)peak->span;
    beat->traits[BW_WIDTH] = (int16_t)(bw_log2(moment) - bw_log2(weight));
    beat->traits[BW_SHARPNESS] = (int16_t)(bw_log2(peak->norm) - peak->span);
    return age;
}
