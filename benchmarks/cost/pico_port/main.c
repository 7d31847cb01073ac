/* Imports `main` from a table of files that the emulator has put in memory. */
#include <string.h>

#include "port.h"
#include "py/builtin.h"
#include "py/gc.h"
#include "py/lexer.h"
#include "py/mperrno.h"
#include "shared/runtime/gchelper.h"

#define FILES ((const file *)0x18000000)
#define HEAP ((char *)0x20008000)
#define OUTPUT (*(volatile uint32_t *)0x40000000)
#define STOP (*(volatile uint32_t *)0x40000004)

const file *find(const char *name) {
    for (const file *f = FILES; f->name[0]; f++) {
        if (!strcmp(f->name, name)) return f;
    }
    return NULL;
}

mp_import_stat_t mp_import_stat(const char *name) {
    const file *f = find(name);
    return !f ? MP_IMPORT_STAT_NO_EXIST : f->size ? MP_IMPORT_STAT_FILE : MP_IMPORT_STAT_DIR;
}

void mp_reader_new_file(mp_reader_t *reader, qstr name) {
    const file *f = find(qstr_str(name));
    mp_reader_new_mem(reader, f->data, f->size, 0);
}

mp_lexer_t *mp_lexer_new_from_file(qstr name) { mp_raise_OSError(MP_ENOENT); }

void mp_hal_stdout_tx_strn_cooked(const char *text, size_t size) {
    while (size--) OUTPUT = (byte)*text++;
}

void gc_collect(void) {
    gc_collect_start();
    gc_helper_collect_regs_and_stack();
    gc_collect_end();
}

void nlr_jump_fail(void *value) {
    for (;;) STOP = 1;
}

void start(size_t heap_size) {
    nlr_buf_t catch;
    MP_STATE_THREAD(stack_top) = (char *)(&catch + 1);
    gc_init(HEAP, HEAP + heap_size);
    mp_init();
    if (nlr_push(&catch)) {
        mp_obj_print_exception(&mp_plat_print, catch.ret_val);
        nlr_jump_fail(NULL);
    }
    publish_drivers();
    mp_import_name(qstr_from_str("main"), mp_const_none, MP_OBJ_NEW_SMALL_INT(0));
    for (;;) STOP = 0;
}
