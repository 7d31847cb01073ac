/* Checks a model file. docs/model-format.md gives the layout. */
#include "model.h"

#define HEADER_SIZE 16u
#define COUNTS_SIZE 8u
#define CHECKSUM_SIZE 4u

/* A byte at a time, as the model may be in an AVR's program memory. */
static BW_RARE uint32_t checksum(const uint8_t *data, size_t size) {
    uint32_t crc = 0;
    for (; size; size--, data++) {
        uint8_t byte = BW_READ(*data);
        crc = bw_crc32(crc, &byte, 1);
    }
    return crc;
}

/* Steps over a network that may read `*width` values; leaves its output count there.
 * Returns where it ends, or NULL if it is malformed. */
static BW_RARE const uint8_t *check_network(const uint8_t *at, const uint8_t *end, unsigned count,
                                            unsigned *width, unsigned *activation) {
    unsigned layer, unit;
    if (count > BW_MAX_LAYERS) return NULL;
    for (layer = 0; layer < count; layer++) {
        unsigned inputs, outputs;
        if (end - at < BW_LAYER_HEADER) return NULL;
        inputs = BW_READ(at[0]);
        outputs = BW_READ(at[1]);
        *activation = BW_READ(at[3]);
        if (!inputs || inputs % 4 || inputs > *width || (layer && inputs != *width) || !outputs ||
            outputs > BW_MAX_WIDTH || BW_READ(at[2]) > BW_MAX_SHIFT || *activation > BW_BYTE) {
            return NULL;
        }
        at += BW_LAYER_HEADER;
        if ((size_t)(end - at) < outputs * (4 + inputs)) return NULL;
        for (unit = 0; unit < outputs; unit++, at += 4) {
            if (bw_word(at) + BW_MAX_BIAS > 2 * (uint32_t)BW_MAX_BIAS) return NULL;
        }
        at += outputs * inputs;
        *width = outputs;
    }
    return at;
}

/* Returns where the rhythm model ends, or NULL if it is malformed. */
static const uint8_t *check_rhythm(bw_model *m, const uint8_t *at, const uint8_t *end) {
    static const uint8_t inputs[] BW_ROM = {BW_FRAME_INPUTS, BW_BEAT_INPUTS, BW_VERDICT_INPUTS};
    static const uint8_t outputs[] BW_ROM = {BW_FRAME_OUTPUT_COUNT + 2 * BW_STATE_SIZE,
                                             BW_BEAT_OUTPUT_COUNT + 2 * BW_STATE_SIZE,
                                             BW_VERDICT_COUNT};
    unsigned i, width, activation;
    m->rhythm = at;
    if (end - at < BW_RHYTHM_SETTINGS) return NULL;
    for (i = BW_THRESHOLDS_AT; i < BW_RHYTHM_SETTINGS; i++) {
        if (!BW_READ(at[i])) return NULL;
    }
    at += BW_RHYTHM_SETTINGS;
    if (!(bw_word(m->rhythm) & 0xffffff)) return at; /* for beats only: it has no networks */
    for (i = 0; i < sizeof inputs; i++) {
        m->beat_layers = m->verdict_layers;
        m->verdict_layers = at;
        width = BW_READ(inputs[i]);
        at = check_network(at, end, BW_READ(m->rhythm[i]), &width, &activation);
        if (!at || width != BW_READ(outputs[i])) return NULL;
    }
    return at;
}

static int check_body(bw_model *m, unsigned version, const uint8_t *at, const uint8_t *end) {
    static const uint8_t first_rhythm[] BW_ROM = BW_FIRST_RHYTHM;
    uint32_t points, i;
    unsigned width = BW_CUE_COUNT, activation = 0;
    m->rhythm = first_rhythm;
    m->beat_layers = m->verdict_layers = NULL;
    if (version > 1) at = check_rhythm(m, at, end);
    if (!at || end - at < (int)COUNTS_SIZE) return 0;
    points = bw_word(at + 4);
    m->gate_count = BW_READ(at[0]);
    m->layer_count = BW_READ(at[1]);
    m->neighbours = BW_READ(at[2]);
    m->width = BW_READ(at[3]);
    m->gate = at + COUNTS_SIZE;
    m->layers = check_network(m->gate, end, m->gate_count, &width, &activation);
    if (!m->layers || width != 1) return 0;
    width = BW_FEATURE_COUNT;
    m->points = m->labels = check_network(m->layers, end, m->layer_count, &width, &activation);
    m->point_count = (uint16_t)points;
    if (!m->points) return 0;
    if (!m->neighbours) return !m->width && !points && width == BW_LABEL_COUNT && m->points == end;

    if (!m->width || m->width % 4 || m->width > BW_FEATURE_COUNT || points > BW_MAX_PROTOTYPES ||
        m->neighbours > BW_MAX_NEIGHBOURS || m->neighbours > points ||
        (m->layer_count && (width != m->width || activation != BW_BYTE)) ||
        (uint32_t)(end - m->points) != points * (m->width + 1u)) {
        return 0;
    }
    m->labels = end - points;
    for (i = 0; i < points; i++) {
        if (BW_READ(m->labels[i]) >= BW_LABEL_COUNT) return 0;
    }
    return 1;
}

BW_RARE int bw_model_check(bw_model *model, const uint8_t *data, size_t size) {
    uint32_t versions, body_size;
    unsigned i;
    for (i = 0; i < 4 && i < size; i++) {
        if (BW_READ(data[i]) != (uint8_t)((uint32_t)BW_MODEL_MAGIC >> 8 * i))
            return BW_ERR_NOT_A_MODEL;
    }
    if (size < HEADER_SIZE) return BW_ERR_TRUNCATED;
    versions = bw_word(data + 4);
    if ((versions & 0xffff) > BW_MODEL_FORMAT || versions >> 16 > BW_PIPELINE_VERSION) {
        return BW_ERR_NEWER;
    }
    if (size < bw_word(data + 8)) return BW_ERR_TRUNCATED;
    if (size > bw_word(data + 8) ||
        checksum(data, size - CHECKSUM_SIZE) != bw_word(data + size - CHECKSUM_SIZE)) {
        return BW_ERR_DAMAGED;
    }
    body_size = bw_word(data + 12);
    if (!versions || (versions & 0xffff) != versions >> 16 || size < HEADER_SIZE + CHECKSUM_SIZE ||
        body_size > size - HEADER_SIZE - CHECKSUM_SIZE ||
        !check_body(model, (unsigned)(versions >> 16), data + HEADER_SIZE,
                    data + HEADER_SIZE + body_size)) {
        return BW_ERR_MALFORMED;
    }
    model->hash = checksum(data + HEADER_SIZE, (size_t)body_size);
    return BW_OK;
}
