/* The modules that a real port has in C: `time`, `binascii`, and `drivers` for the rest. */
#include "port.h"
#include "py/objarray.h"

#define UART (*(volatile uint32_t *)0x40000008)

/* flash(name): a file's bytes, in place. */
static mp_obj_t flash(mp_obj_t name) {
    const file *f = find(mp_obj_str_get_str(name));
    return mp_obj_new_memoryview('B', f->size, f->data);
}

/* send(buffer, start, count): the UART. */
static mp_obj_t send(mp_obj_t buffer, mp_obj_t start, mp_obj_t count) {
    mp_buffer_info_t info;
    mp_get_buffer_raise(buffer, &info, MP_BUFFER_READ);
    const byte *next = (byte *)info.buf + mp_obj_get_int(start);
    for (int left = mp_obj_get_int(count); left; left--) UART = *next++;
    return count;
}

/* The drivers of a board, with a recording for an ADC and a clock that runs only in sleep. */
static const int16_t *sample, *last_sample;
static uint32_t now_us, due_us, period_us, is_open;
static mp_obj_t on_timer; /* the module `main` keeps it alive */

static mp_obj_t next_sample(void) {
    return !is_open || sample == last_sample ? mp_const_none : MP_OBJ_NEW_SMALL_INT(*sample++);
}

static mp_obj_t read_u16(void) {
    return MP_OBJ_NEW_SMALL_INT(sample == last_sample ? 32768 : *sample++ + 32768);
}

static mp_obj_t samples_left(void) { return MP_OBJ_NEW_SMALL_INT(last_sample - sample); }
static mp_obj_t open_adc(void) {
    is_open = 1;
    return mp_const_none;
}

static mp_obj_t low(void) { return MP_OBJ_NEW_SMALL_INT(0); }
static mp_obj_t ticks_us(void) { return MP_OBJ_NEW_SMALL_INT(now_us & 0x3fffffff); }
static mp_obj_t ticks_ms(void) { return MP_OBJ_NEW_SMALL_INT(now_us / 1000); }

static mp_obj_t ticks_add(mp_obj_t a, mp_obj_t b) {
    return MP_OBJ_NEW_SMALL_INT((mp_obj_get_int(a) + mp_obj_get_int(b)) & 0x3fffffff);
}

static mp_obj_t ticks_diff(mp_obj_t a, mp_obj_t b) {
    return MP_OBJ_NEW_SMALL_INT((mp_obj_get_int(a) - mp_obj_get_int(b)) << 2 >> 2);
}

static mp_obj_t start_timer(mp_obj_t hz, mp_obj_t callback) {
    period_us = 1000000 / mp_obj_get_int(hz);
    on_timer = callback;
    due_us = now_us;
    return mp_const_none;
}

static mp_obj_t sleep_ms(mp_obj_t ms) {
    const uint32_t until = now_us + 1000 * mp_obj_get_int(ms);
    while (on_timer && due_us + period_us <= until) {
        now_us = due_us += period_us;
        mp_call_function_1(on_timer, mp_const_none);
    }
    now_us = until;
    return mp_const_empty_tuple;
}

/* poll.ipoll, of the port's output and of its input. Any string will do for a list of events. */
static mp_obj_t poll_output(mp_obj_t ms) { return MP_OBJ_NEW_QSTR(MP_QSTR__star_); }

static mp_obj_t poll_input(mp_obj_t ms) {
    return is_open && sample != last_sample ? sleep_ms(ms) : poll_output(ms);
}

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

#define PUBLISH(module, name, arguments)                                                           \
    static MP_DEFINE_CONST_FUN_OBJ_##arguments(name##_object, name);                               \
    mp_store_attr(mp_obj_new_module(qstr_from_str(module)), qstr_from_str(#name),                  \
                  MP_OBJ_FROM_PTR(&name##_object))

void publish_drivers(void) {
    const file *samples = find("samples");
    sample = (const int16_t *)samples->data;
    last_sample = sample + samples->size / 2;
    PUBLISH("binascii", crc32, 1);
    PUBLISH("time", ticks_us, 0);
    PUBLISH("time", ticks_ms, 0);
    PUBLISH("time", ticks_add, 2);
    PUBLISH("time", ticks_diff, 2);
    PUBLISH("time", sleep_ms, 1);
    PUBLISH("drivers", flash, 1);
    PUBLISH("drivers", send, 3);
    PUBLISH("drivers", next_sample, 0);
    PUBLISH("drivers", samples_left, 0);
    PUBLISH("drivers", read_u16, 0);
    PUBLISH("drivers", low, 0);
    PUBLISH("drivers", open_adc, 0);
    PUBLISH("drivers", poll_output, 1);
    PUBLISH("drivers", poll_input, 1);
    PUBLISH("drivers", start_timer, 2);
}
