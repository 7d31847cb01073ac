/* Uploads models into the boards' flash slots, and cuts the power at every erase and write in turn.
 * After each cut the device must boot with the old model or the new one.
 *
 *     slots_power MODEL...
 */
#include <setjmp.h>
#include <stdio.h>
#include <string.h>

#include "board.h"
#include "model_data.h"
#include "slots.h"

#define FLASH_BYTES 32768 /* the linker is told the same */

uint32_t slots_start[FLASH_BYTES / 4] __attribute__((aligned(BOARD_PAGE_BYTES)));
static jmp_buf power;
static long steps_left;

void board_erase(uint32_t *page) {
    int cut = !steps_left--;
    memset(page, 0xff, cut ? 6 : BOARD_PAGE_BYTES);
    if (cut) longjmp(power, 1);
}

/* Flash can only clear bits, and a write that is cut clears some of them. */
void board_program(uint32_t *word, uint32_t value) {
    int cut = !steps_left--;
    *word &= cut ? value | 0xffff0000u : value;
    if (cut) longjmp(power, 1);
}

static uint32_t boot(const bw_model_store **store) {
    bw_model model;
    size_t size;
    const uint8_t *data = slots_open(store, &size);
    return bw_model_load(&model, data, size) == BW_OK ? model.hash : 0;
}

static int upload(const bw_model_store *store, const uint8_t *file, uint32_t size) {
    uint32_t at;
    if (setjmp(power)) return 0;
    for (at = 0; at < size; at += 53) {
        store->write(NULL, at, file + at, size - at < 53 ? size - at : 53);
    }
    return !memcmp(store->read(NULL), file, size) && !store->keep(NULL, size) ? 1 : -1;
}

int main(int argc, char **argv) {
    static uint8_t file[FLASH_BYTES], before[FLASH_BYTES];
    const bw_model_store *store;
    uint32_t old = BW_MODEL_DATA_HASH;
    long cuts = 0, step;
    memset(slots_start, 0xff, FLASH_BYTES);
    while (--argc) {
        uint32_t size = (uint32_t)fread(file, 1, sizeof file, fopen(*++argv, "rb")), hash;
        bw_model model;
        int done = 0;
        if (bw_model_load(&model, file, size)) return 2;
        memcpy(before, slots_start, FLASH_BYTES);
        for (step = 0; !done; step++, cuts++) {
            memcpy(slots_start, before, FLASH_BYTES);
            if (boot(&store) != old) return 3;
            steps_left = step;
            done = upload(store, file, size);
            hash = boot(&store);
            if (done < 0 || (hash != model.hash && (done || hash != old))) return 4;
        }
        old = model.hash;
    }
    printf("%ld\n", cuts);
    return 0;
}
