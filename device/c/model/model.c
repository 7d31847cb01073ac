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

/* Takes the kinds' rows and `count` settings, and returns their end; or NULL if malformed. */
static const uint8_t *take_table(bw_model *m, const uint8_t *at, const uint8_t *end,
                                 unsigned count) {
    static const uint8_t highest[] BW_ROM = BW_HIGHEST_SETTINGS;
    unsigned i;
    if ((size_t)(end - at) < sizeof m->kinds + count) return NULL;
    for (i = 0; i < sizeof m->kinds; i++, at++) ((uint8_t *)m->kinds)[i] = BW_READ(*at);
    for (i = 0; i < BW_EVENT_COUNT; i++) {
        if (BW_MEASURED_MASK >> i & 1 && m->kinds[i].source != BW_BY_RULE) return NULL;
        if (BW_BEAT_KINDS_MASK >> i & 1 && m->kinds[i].flags & BW_FLAG_INTERRUPTS) return NULL;
    }
    for (i = 0; i < count; i++, at++) {
        if ((m->settings[i] = BW_READ(*at)) > BW_READ(highest[i])) return NULL;
    }
    return at;
}

/* Steps `*place` over what comes before a rhythm model's networks. Format 2 leaves most of it out.
 */
static int check_table(bw_model *m, int has_table, const uint8_t **place, const uint8_t *end) {
    static const uint8_t second[] BW_ROM = BW_SECOND_TABLE;
    static const uint8_t learned[]
        BW_ROM = {BW_EVENT_VF, BW_EVENT_AF, BW_EVENT_FLUTTER, BW_EVENT_UNREADABLE};
    const uint8_t *at = *place;
    unsigned i;
    if (end - at < (has_table ? 8 : 12)) return BW_ERR_MALFORMED;
    for (i = 0; i < 3; i++) {
        m->networks[i].layer_count = BW_READ(at[i]);
        m->networks[i].state = i == BW_VERDICT_NETWORK ? 0
                               : has_table             ? BW_READ(at[4 + i])
                                                       : BW_STATE_SIZE;
    }
    m->r_preference = BW_READ(at[3]);
    take_table(m, second, second + sizeof second, BW_SETTING_COUNT);
    if (has_table) {
        if (BW_READ(at[6]) > BW_EVENT_COUNT || BW_READ(at[7]) > BW_SETTING_COUNT)
            return BW_ERR_NEWER;
        *place = take_table(m, at + 8, end, BW_READ(at[7]));
        return *place && BW_READ(at[6]) == BW_EVENT_COUNT ? BW_OK : BW_ERR_MALFORMED;
    }
    for (i = 0; i < 2 * sizeof learned; i++) {
        m->kinds[BW_READ(learned[i / 2])].sums[i % 2] = BW_READ(at[4 + i]);
        if (!BW_READ(at[4 + i])) return BW_ERR_MALFORMED;
    }
    *place = at + 12;
    return BW_OK;
}

/* Steps `*place` over a rhythm model. */
static int check_rhythm(bw_model *m, int has_table, const uint8_t **place, const uint8_t *end) {
    static const uint8_t second_inputs[] BW_ROM = BW_SECOND_INPUTS;
    static const uint8_t second_counts[]
        BW_ROM = {BW_SECOND_FRAME_INPUTS, BW_SECOND_BEAT_INPUTS, BW_SECOND_VERDICT_INPUTS};
    static const uint8_t second_logits[]
        BW_ROM = {BW_FRAME_OUTPUT_COUNT, BW_BEAT_OUTPUT_COUNT, BW_VERDICT_COUNT};
    const int status = check_table(m, has_table, place, end);
    const uint8_t *at = *place, *inputs = second_inputs;
    unsigned i, width, activation;
    if (status != BW_OK) return status;
    for (i = 0; i < 3; inputs += BW_READ(second_counts[i]), i++) {
        bw_network *network = &m->networks[i];
        int reads_features = 0;
        network->layers = at;
        network->inputs = inputs;
        network->logits = 0;
        if (network->state > BW_STATE_SIZE) return BW_ERR_MALFORMED;
        if (!network->layer_count) continue;
        width = has_table ? BW_MAX_WIDTH : BW_READ(second_counts[i]);
        at = check_network(at, end, network->layer_count, &width, &activation);
        width -= 2u * network->state;
        if (!at || (has_table && i != BW_VERDICT_NETWORK ? width - 1 >= BW_MAX_LOGITS
                                                         : width != BW_READ(second_logits[i]))) {
            return BW_ERR_MALFORMED;
        }
        network->logits = (uint8_t)width;
        if (!has_table) continue;
        width = BW_READ(*network->layers);
        if ((size_t)(end - at) < width) return BW_ERR_MALFORMED;
        for (network->inputs = at; width--; at++) {
            if (BW_READ(*at) >= BW_INPUT_COUNT) return BW_ERR_NEWER;
            reads_features |= BW_READ(*at) < BW_FEATURE_COUNT;
        }
        if (reads_features && i != BW_BEAT_NETWORK) return BW_ERR_MALFORMED;
    }
    *place = at;
    return BW_OK;
}

/* The gate and the classifier, which end the body. */
static int check_beat_model(bw_model *m, const uint8_t *at, const uint8_t *end) {
    uint32_t points, i;
    unsigned width = BW_CUE_COUNT, activation = 0;
    if (end - at < (int)COUNTS_SIZE) return 0;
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

static int check_body(bw_model *m, unsigned version, const uint8_t *at, const uint8_t *end) {
    static const uint8_t first_rhythm[] BW_ROM = BW_FIRST_RHYTHM;
    const uint8_t *first = first_rhythm;
    if (version == 1) {
        check_rhythm(m, 1, &first, first + sizeof first_rhythm);
    } else {
        const int status = check_rhythm(m, version > 2, &at, end);
        const bw_network *n = m->networks;
        if (status != BW_OK) return status;
        /* It has all three networks, or is for beats only. */
        if (!n[0].logits != !n[1].logits || !n[0].logits != !n[2].logits) return BW_ERR_MALFORMED;
    }
    return check_beat_model(m, at, end) ? BW_OK : BW_ERR_MALFORMED;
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
        body_size > size - HEADER_SIZE - CHECKSUM_SIZE) {
        return BW_ERR_MALFORMED;
    }
    data += HEADER_SIZE;
    model->hash = checksum(data, (size_t)body_size);
    return check_body(model, (unsigned)(versions >> 16), data, data + body_size);
}
