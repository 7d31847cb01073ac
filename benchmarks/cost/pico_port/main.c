/* Imports `main` from a table of files that the emulator has put in memory. */
#include <string.h>

#include "py/builtin.h"
#include "py/gc.h"
#include "py/lexer.h"
#include "py/mperrno.h"
#include "py/objarray.h"
#include "py/runtime.h"
#include "shared/runtime/gchelper.h"

typedef struct {
    char name[56];
    byte *data;
    size_t size;
} file;

#define FILES ((const file *)0x18000000)
#define HEAP ((char *)0x20008000)
#define OUTPUT (*(volatile uint32_t *)0x40000000)
#define UART (*(volatile uint32_t *)0x40000008)
#define STOP (*(volatile uint32_t *)0x40000004)

static const file *find(const char *name) {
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

/* flash(name): a file's bytes, in place. */
static mp_obj_t flash(mp_obj_t name) {
    const file *f = find(mp_obj_str_get_str(name));
    return mp_obj_new_memoryview('B', f->size, f->data);
}
static MP_DEFINE_CONST_FUN_OBJ_1(flash_object, flash);

/* send(buffer, start, count): the UART. */
static mp_obj_t send(mp_obj_t buffer, mp_obj_t start, mp_obj_t count) {
    mp_buffer_info_t info;
    mp_get_buffer_raise(buffer, &info, MP_BUFFER_READ);
    const byte *next = (byte *)info.buf + mp_obj_get_int(start);
    for (int left = mp_obj_get_int(count); left; left--) UART = *next++;
    return count;
}
static MP_DEFINE_CONST_FUN_OBJ_3(send_object, send);

static mp_obj_t crc32(mp_obj_t buffer) {
    mp_buffer_info_t info;
    uint32_t crc = UINT32_MAX;
    mp_get_buffer_raise(buffer, &info, MP_BUFFER_READ);
    for (size_t i = 0; i < info.len; i++) {
        crc ^= ((byte *)info.buf)[i];
        for (int bit = 0; bit < 8; bit++) crc = crc >> 1 ^ (crc & 1 ? 0xedb88320 : 0);
    }
    return mp_obj_new_int_from_uint(~crc);
}
static MP_DEFINE_CONST_FUN_OBJ_1(crc32_object, crc32);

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
    mp_store_attr(mp_obj_new_module(qstr_from_str("binascii")), qstr_from_str("crc32"),
                  MP_OBJ_FROM_PTR(&crc32_object));
    mp_obj_t module = mp_import_name(qstr_from_str("main"), mp_const_none, MP_OBJ_NEW_SMALL_INT(0));
    mp_call_function_2(mp_load_attr(module, qstr_from_str("main")), MP_OBJ_FROM_PTR(&flash_object),
                       MP_OBJ_FROM_PTR(&send_object));
    for (;;) STOP = 0;
}
