/* Rhythm events, heart rate and signal quality. A beat is reported as it arrives, but raises
 * nothing until the frame in which it arrived has been judged. */
#include "rhythm.h"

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
    r->frame_end = BW_FRAME_LENGTH;
    bw_frames_start(r);
    return r->limits[BW_LIMIT_BRADYCARDIA_BPM] < r->limits[BW_LIMIT_TACHYCARDIA_BPM]
               ? BW_OK
               : BW_ERR_LIMITS;
}

int bw_rhythm_beat(bw_pipeline *p, bw_beat *beat) {
    bw_rhythm *r = &p->rhythm;
    int8_t evidence[BW_BEAT_OUTPUT_COUNT] = {0}, run;
    bw_cues_beat(r, beat);
    if (BW_LEARNED(p)) bw_networks_beat(p, beat, evidence);
    if (evidence[BW_BEAT_OUTPUT_IS_BEAT] < 0) return 0;
    if (r->proof < BW_HEART_PROOF) {
        int familiar = beat->features[BW_FEATURE_OWN_MISMATCH] <= BW_FAMILIAR_MISMATCH;
        r->proof = (uint8_t)(r->proof + (familiar ? BW_FAMILIAR_PROOF : 1));
    }
    run = evidence[BW_BEAT_OUTPUT_ENDS_RUN];
    bw_events_queue(p, beat, (unsigned)(run > 0) + (run > BW_SURE_RUN_SCORE));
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
    bw_events_follow(p, age, 1);
    bw_events_interrupt(p, age, 0);
}

BW_RARE int bw_verdict(const bw_pipeline *p) {
    const unsigned never_normal = BW_KIND(ASYSTOLE) | BW_KIND(VT) | BW_KIND(VF);
    int verdict;
    if (!BW_LEARNED(p)) return BW_NO_VERDICT;
    if (p->rhythm.beat_steps < BW_FEWEST_VERDICT_BEATS) return BW_VERDICT_UNREADABLE;
    verdict = bw_networks_verdict(p);
    return verdict == BW_VERDICT_NORMAL && p->rhythm.raised & never_normal ? BW_VERDICT_OTHER
                                                                           : verdict;
}
