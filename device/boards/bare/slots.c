#include "slots.h"

#include "board.h"
#include "model_data.h"

typedef struct {
    uint32_t size, sequence;
    /* Written last, so a slot counts whole or not at all. It holds the built-in model's hash, so
     * flashing firmware with another model outranks earlier uploads. */
    uint32_t seal;
    uint32_t words[];
} slot;

extern uint32_t slots_start[], slots_end[];

static slot *spare, *in_use;
static uint32_t sequence, written, gathered;

static int write_model(void *user, uint32_t offset, const uint8_t *data, size_t size) {
    (void)user;
    if (offset == 0) board_erase(&spare->size);
    for (written = offset; size--; written++) {
        uint32_t *word = &spare->words[written / 4];
        if (written % 4 == 0) {
            gathered = 0;
            if ((uintptr_t)word % BOARD_PAGE_BYTES == 0) board_erase(word);
        }
        gathered |= (uint32_t)*data++ << written % 4 * 8;
        if (written % 4 == 3) board_program(word, gathered);
    }
    return 0;
}

static const uint8_t *read_model(void *user) {
    (void)user;
    if (written % 4) board_program(&spare->words[written / 4], gathered);
    return (const uint8_t *)spare->words;
}

static int is_sealed(const slot *s) { return s->seal == (~s->sequence ^ BW_MODEL_DATA_HASH); }

static void swap(void) {
    slot *old = in_use;
    in_use = spare;
    spare = old;
}

static int keep_model(void *user, uint32_t size) {
    (void)user;
    board_program(&spare->size, size);
    board_program(&spare->sequence, ++sequence);
    board_program(&spare->seal, ~sequence ^ BW_MODEL_DATA_HASH);
    if (!is_sealed(spare)) return -1;
    swap();
    return 0;
}

static int holds_model(const slot *s, uint32_t capacity) {
    bw_model model;
    return is_sealed(s) && s->size <= capacity &&
           bw_model_load(&model, (const uint8_t *)s->words, s->size) == BW_OK;
}

const uint8_t *slots_open(const bw_model_store **store, size_t *size) {
    static bw_model_store own = {0, write_model, read_model, keep_model};
    const uint32_t slot_bytes = (uint32_t)((uintptr_t)slots_end - (uintptr_t)slots_start) / 2;
    const uint8_t *model = bw_model_data;
    int i;

    *store = &own;
    *size = sizeof bw_model_data;
    own.capacity = slot_bytes - (uint32_t)sizeof(slot);
    sequence = 0;
    for (i = 0; i < 2; i++) {
        slot *s = (slot *)((uintptr_t)slots_start + (i ? slot_bytes : 0));
        int newest = holds_model(s, own.capacity) && s->sequence > sequence;
        if (newest) {
            model = (const uint8_t *)s->words;
            *size = s->size;
            sequence = s->sequence;
        }
        if (newest || !i) {
            in_use = s;
            spare = (slot *)((uintptr_t)slots_start + (i ? 0 : slot_bytes));
        }
    }
    return model;
}
