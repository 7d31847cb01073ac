/* Running templates of the wearer's beat shapes, and the choice of the usual one. */
#include "stages.h"

/* `slope` has BW_MAX_LAG spare values on each side, each within 2^10; templates are within 2^11. */
void bw_templates_fit(const bw_context *c, const int16_t *slope, int32_t norm, bw_peak *peak) {
    int t, lag;
    peak->best = c->usual;
    for (t = 0; t < BW_TEMPLATE_COUNT; t++) {
        const bw_template *known = &c->templates[t];
        int32_t dots[2 * BW_MAX_LAG + 1], dot, quarters = 0;
        int top = 0;
        peak->fits[t].correlation = peak->fits[t].lag = 0;
        if (!known->share) continue;
        for (lag = 0; lag <= 2 * BW_MAX_LAG; lag++) {
            dots[lag] = bw_dot(slope + lag, known->shape, BW_SLOPE_SIZE);
            if (dots[lag] > dots[top]) top = lag;
        }
        dot = dots[top];
        if (top > 0 && top < 2 * BW_MAX_LAG) {
            quarters = bw_vertex(dots[top - 1], dot, dots[top + 1]);
            dot += quarters * (dots[top + 1] - dots[top - 1]) >> 4;
        }
        peak->fits[t].correlation = bw_correlation(dot, known->norm, norm);
        peak->fits[t].lag = 4 * (top - BW_MAX_LAG) + quarters;
    }
    if (peak->fits[c->usual].correlation >= BW_SURELY_USUAL) return;
    for (t = 0; t < BW_TEMPLATE_COUNT; t++) {
        if (peak->fits[t].correlation > peak->fits[peak->best].correlation) peak->best = (uint8_t)t;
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
    if (peak->fits[peak->best].correlation < BW_SAME_SHAPE) {
        own = rarest(c);
        own->share = own->beats = 0;
    }
    pace = own->beats < 1 ? 0 : own->beats < 3 ? 1 : own->beats < 7 ? 2 : 3;
    for (i = 0; i < BW_SHAPE_SIZE; i++) {
        /* An early beat must not blur the P wave that it is to be told apart by. */
        if (i == BW_SLOPE_SIZE && pace && !on_time) i += BW_P_SIZE;
        own->shape[i] = (int16_t)bw_follow(own->shape[i], beat->shape[i], pace);
    }
    for (i = 0; i < BW_TRAITS; i++) {
        own->traits[i] = (int16_t)bw_follow(own->traits[i], beat->traits[i], pace);
    }
    own->norm = (int16_t)bw_sqrt(bw_dot(own->shape, own->shape, BW_SLOPE_SIZE));
    if (own->beats < 7) own->beats++;
    for (i = 0; i < BW_TEMPLATE_COUNT; i++) {
        c->templates[i].share = (int16_t)(c->templates[i].share - ((c->templates[i].share + 255) >> 8));
    }
    own->share = (int16_t)(own->share + BW_SHARE_STEP);

    highest = usualness(&c->templates[c->usual]) + BW_USUAL_MARGIN;
    for (i = 0; i < BW_TEMPLATE_COUNT; i++) {
        int32_t merit = usualness(&c->templates[i]);
        if (c->templates[i].share && merit > highest) {
            highest = merit;
            c->usual = (uint8_t)i;
        }
    }
    return own;
}
