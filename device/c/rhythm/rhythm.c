/* Rhythm events, heart rate and signal quality. A beat is reported as it arrives, but raises
 * nothing until the frame in which it arrived has been judged. */
#include "rhythm.h"

#include "fixed.h"
#include "model.h"
#include "rhythm_cues.h"
#include "rhythm_events.h"
#include "rhythm_frames.h"
#include "rhythm_networks.h"

typedef char
    limits_must_be_an_array[sizeof(bw_limits) == BW_LIMIT_COUNT * sizeof(uint16_t) ? 1 : -1];

int bw_rhythm_init(bw_pipeline *p, const bw_limits *limits) {
    /* Each limit's lowest, highest and default value. */
    static const uint16_t bounds[3 * BW_LIMIT_COUNT] BW_ROM = BW_LIMIT_BOUNDS;
    const uint16_t *bound = bounds;
    bw_rhythm *r = &p->rhythm;
    unsigned i;
    for (i = 0; i < BW_LIMIT_COUNT; i++, bound += 3) {
        uint32_t value = limits ? ((const uint16_t *)(const void *)limits)[i] : BW_READ(bound[2]);
        if (value < BW_READ(bound[0]) || value > BW_READ(bound[1])) return BW_ERR_LIMITS;
        if (i >= BW_LIMIT_SUSTAIN_MS && i <= BW_LIMIT_ASYSTOLE_MS) {
            value = value * (BW_POSITION_HZ / 200) / 5;
        }
        r->limits[i] = (uint16_t)value;
    }
    for (i = 0; i < BW_EVENT_COUNT; i++) {
        r->holding |= (uint16_t)((p->model->kinds[i].flags & BW_FLAG_HOLDS) << i);
    }
    r->frame_end = BW_FRAME_LENGTH;
    bw_frames_start(r);
    return r->limits[BW_LIMIT_BRADYCARDIA_BPM] < r->limits[BW_LIMIT_TACHYCARDIA_BPM]
               ? BW_OK
               : BW_ERR_LIMITS;
}

/* Whether the beat network can do without this beat, as one more of a steady rhythm. */
static int is_steady(bw_pipeline *p, const bw_beat *beat) {
    bw_rhythm *r = &p->rhythm;
    const unsigned needed = BW_SETTING(p, STEADY_BEATS);
    if (beat->label != BW_LABEL_N || beat->features[BW_FEATURE_GATE_SCORE] != BW_PLAIN_SCORE ||
        bw_abs(beat->features[BW_FEATURE_NEXT_RR_OVER_RR]) > BW_STEADY_RR_CHANGE) {
        return r->steady = 0;
    }
    /* It counts on in a circle, of which the first place takes a step. */
    r->steady =
        (uint8_t)(r->steady + 1u < needed + (1u << BW_STEADY_BITS) ? r->steady + 1u : needed);
    return r->steady > needed;
}

int bw_rhythm_beat(bw_pipeline *p, bw_beat *beat) {
    bw_rhythm *r = &p->rhythm;
    const bw_network *network = &p->model->networks[BW_BEAT_NETWORK];
    int8_t evidence[BW_MAX_LOGITS], run = -BW_TOP_SCORE;
    const uint16_t to_end = (uint16_t)(4 * p->now - beat->position - (uint32_t)p->qrs.end_age);
    if (beat->label != BW_LABEL_N && to_end < BW_SETTING(p, CUT_SHORT)) beat->label = BW_LABEL_Q;
    bw_cues_beat(r, beat);
    if (network->logits && !is_steady(p, beat)) {
        const unsigned early = BW_SETTING(p, EARLY_SOURCE);
        bw_networks_step(p, BW_BEAT_NETWORK, evidence);
        if (evidence[BW_BEAT_OUTPUT_IS_BEAT] < 0) return 0;
        if (BW_SOURCE(p, VT) < network->logits) run = evidence[BW_SOURCE(p, VT)];
        if (beat->label == BW_LABEL_S && early < network->logits && evidence[early] < 0) {
            beat->label = BW_LABEL_N;
        }
    }
    if (r->proof < BW_SETTING(p, HEART_PROOF) &&
        beat->features[BW_FEATURE_BEATS_SEEN] >= BW_SETTING(p, PROOF_SEEN)) {
        int familiar = beat->features[BW_FEATURE_OWN_MISMATCH] <= -BW_SETTING(p, FAMILIAR_MATCH);
        r->proof = (uint8_t)(r->proof + (familiar ? BW_SETTING(p, FAMILIAR_PROOF) : 1));
    }
    bw_events_queue(p, beat, run);
    return 1;
}

void bw_rhythm_block(bw_pipeline *p) {
    bw_rhythm *r = &p->rhythm;
    bw_frames_block(p, ((unsigned)p->now - BW_BLOCK_TICKS) & (BW_SIGNAL_RING - 1));
    r->frame_end = 4 * ((p->now | (BW_SIGNAL_RING - 1)) + 1);
    if (!(p->now & (BW_VITALS_BLOCKS * BW_BLOCK_TICKS - 1)) && p->sink.vitals) {
        bw_vitals vitals;
        vitals.position = 4 * p->now & BW_POSITION_MASK;
        vitals.heart_rate = r->heart_rate;
        vitals.quality = r->open & BW_KIND(LEAD_OFF) ? 0 : r->quality;
        p->sink.vitals(p->sink.user, &vitals);
    }
}

void bw_rhythm_flush(bw_pipeline *p) {
    int32_t age = (uint16_t)(p->rhythm.frame_end - 4 * p->now + (uint32_t)p->qrs.end_age);
    bw_events_follow(p, age, 0);
    bw_events_interrupt(p, age, 0);
}

BW_RARE int bw_verdict(const bw_pipeline *p) {
    int verdict;
    if (!p->model->networks[BW_VERDICT_NETWORK].logits) return BW_NO_VERDICT;
    if (p->rhythm.beat_steps < BW_SETTING(p, FEWEST_VERDICT_BEATS)) return BW_VERDICT_UNREADABLE;
    verdict = bw_networks_verdict(p);
    return verdict == BW_VERDICT_NORMAL && p->rhythm.abnormal ? BW_VERDICT_OTHER : verdict;
}
