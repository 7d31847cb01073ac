/* The little of MicroPython that the module calls, by its places in the function table that
 * .mpy format 6.3 fixes. So no MicroPython source is needed to build it. */
#ifndef BW_NATMOD_RUNTIME_H
#define BW_NATMOD_RUNTIME_H

#include <stddef.h>
#include <stdint.h>

#pragma GCC visibility push(hidden)

typedef void *object;

typedef struct {
    void *bytes;
    size_t size;
    int typecode;
} buffer;

/* Filled in as the module is loaded. */
extern void *const *const volatile function_table;

#define ENTRY(index, type) ((__typeof__(type))function_table[index])
#define NONE ((object)function_table[0])
#define AS_INT 2
#define TO_READ 5 /* and to raise TypeError for an object that is no buffer */
#define TO_WRITE 6

static inline intptr_t to_int(object value) {
    return ENTRY(3, intptr_t(*)(object, uintptr_t))(value, AS_INT);
}

static inline object from_int(intptr_t value) {
    return ENTRY(4, object(*)(intptr_t, uintptr_t))(value, AS_INT);
}

static inline void store_global(size_t name, object value) {
    ENTRY(13, void (*)(size_t, object))(name, value);
}

static inline object item(object sequence, intptr_t index) {
    const object to_load = (object)4; /* MP_OBJ_SENTINEL */
    return ENTRY(15, object(*)(object, object, object))(sequence, from_int(index), to_load);
}

static inline int is_true(object value) { return ENTRY(16, _Bool(*)(object))(value); }

static inline object new_closure(object function, object first) {
    return ENTRY(43, object(*)(object, size_t, const object *))(function, 1, &first);
}

static inline object call(object function, size_t count, const object *arguments) {
    return ENTRY(27, object(*)(object, size_t, const object *))(function, count, arguments);
}

static inline buffer to_buffer(object value, uintptr_t use) {
    buffer view;
    ENTRY(65, int (*)(object, buffer *, uintptr_t))(value, &view, use);
    return view;
}

/* What Python calls. The first argument is a bytearray for the state. */
typedef object function(size_t count, const object *arguments);
function model_load, pipeline_start, pipeline_push, pipeline_flush, pipeline_verdict;
function link_open, link_poll, link_drain, sampler_start, sampler_tick, sampler_read, bind;
extern const size_t model_bytes, pipeline_bytes, link_bytes, sampler_bytes;

#pragma GCC visibility pop

#endif
