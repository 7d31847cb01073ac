/* Running templates of the wearer's beat shapes, and the choice of the usual one. */
#include "stages.h"

/* Templates are within 2^11, so the sums fit. */
bw_fit bw_template_fit(const bw_template *known, const bw_peak *peak) {
    bw_fit found = {0, 0};
    int32_t dots[BW_LAGS], dot, quarters = 0;
    int lag, top = 0;
    if (!known->share) return found;
    bw_lagged_dots(peak->slope, known->shape, dots);
    for (dot = dots[0], lag = 1; lag < BW_LAGS; lag++) {
        if (dots[lag] > dot) dot = dots[top = lag];
    }
    if (top > 0 && top < BW_LAGS - 1) {
        quarters = bw_vertex(dots[top - 1], dot, dots[top + 1]);
        dot += quarters * (dots[top + 1] - dots[top - 1]) >> 4;
    }
    found.correlation = bw_correlation(dot, known->norm, peak->slope_norm);
    found.lag = 4 * (top - BW_MAX_LAG) + quarters;
    return found;
}

void bw_templates_choose(const bw_context *c, bw_peak *peak) {
    uint8_t t;
    peak->best = c->usual;
    peak->best_fit = peak->usual_fit = bw_template_fit(&c->templates[c->usual], peak);
    if (peak->usual_fit.correlation >= BW_SURELY_USUAL) return;
    for (t = 0; t < BW_TEMPLATE_COUNT; t++) {
        bw_fit other;
        if (t == c->usual) continue;
        other = bw_template_fit(&c->templates[t], peak);
        if (other.correlation > peak->best_fit.correlation) {
            peak->best = t;
            peak->best_fit = other;
        }
    }
}

/* The usual beat is common, on time and narrow; in bigeminy only the last two tell it apart. */
static int32_t usualness(const bw_template *known) {
    return bw_log2(known->share) + 2 * (int32_t)known->traits[BW_EARLINESS] -
           2 * (int32_t)known->traits[BW_WIDTH];
}

static bw_template *rarest(bw_context *c) {
    bw_template *found = NULL;
    int t;
    for (t = 0; t < BW_TEMPLATE_COUNT; t++) {
        bw_template *known = &c->templates[t];
        if (t == c->usual && known->share) continue;
        if (!found || known->share < found->share) found = known;
    }
    return found;
}

const bw_template *bw_templates_learn(bw_context *c, const bw_peak *peak, const bw_template *beat,
                                      int on_time) {
    bw_template *own = &c->templates[peak->best];
    int32_t highest;
    int i, pace;
    if (peak->best_fit.correlation < BW_SAME_SHAPE) {
        own = rarest(c);
        own->share = own->beats = 0;
    }
    pace = own->beats < 1 ? 0 : own->beats < 3 ? 1 : own->beats < 7 ? 2 : 3;
    bw_follow_all(own->shape, beat->shape, BW_SLOPE_SIZE, pace);
    /* An early beat must not blur the P wave that it is to be told apart by. */
    i = BW_SLOPE_SIZE + (pace && !on_time ? BW_P_SIZE : 0);
    bw_follow_all(own->shape + i, beat->shape + i, BW_SHAPE_SIZE - i, pace);
    for (i = 0; i < BW_TRAITS; i++) {
        own->traits[i] = (int16_t)bw_follow(own->traits[i], beat->traits[i], pace);
    }
    own->norm = (int16_t)bw_sqrt(bw_dot(own->shape, own->shape, BW_SLOPE_SIZE));
    if (own->beats < 7) own->beats++;
    /* What a context in doubt has learned soon gives way. */
    pace = peak->teaches && !peak->trusted ? BW_DOUBTED_SHARE_PACE : BW_SHARE_PACE;
    for (i = 0; i < BW_TEMPLATE_COUNT; i++) {
        int16_t *share = &c->templates[i].share;
        *share = (int16_t)(*share + (-*share >> pace));
    }
    own->share = (int16_t)(own->share + (peak->trusted ? BW_SHARE_STEP : BW_DOUBTED_SHARE_STEP));

    highest = usualness(&c->templates[c->usual]) + BW_USUAL_MARGIN;
    for (i = 0; i < BW_TEMPLATE_COUNT; i++) {
        int32_t merit;
        if (c->templates[i].share && (merit = usualness(&c->templates[i])) > highest) {
            highest = merit;
            c->usual = (uint8_t)i;
        }
    }
    return own;
}
