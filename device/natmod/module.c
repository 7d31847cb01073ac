/* The module's body, which publishes its functions. export/micropython/native.py reads the names
 * from EXPORTS, and has the loader fill in `function_table`, `names` and each of `functions`. */
#include "runtime.h"

/* With the number of arguments that each takes. */
#define EXPORTS(FUNCTION, SIZE)                                                                    \
    FUNCTION(model_load, 2)                                                                        \
    FUNCTION(pipeline_start, 9)                                                                    \
    FUNCTION(pipeline_push, 4)                                                                     \
    FUNCTION(pipeline_flush, 1)                                                                    \
    FUNCTION(pipeline_verdict, 1)                                                                  \
    FUNCTION(link_open, 13)                                                                        \
    FUNCTION(link_poll, 1)                                                                         \
    FUNCTION(link_drain, 1)                                                                        \
    FUNCTION(sampler_start, 6)                                                                     \
    FUNCTION(sampler_tick, 2)                                                                      \
    FUNCTION(sampler_read, 1)                                                                      \
    FUNCTION(bind, 2)                                                                              \
    SIZE(sampler_bytes)                                                                            \
    SIZE(model_bytes)                                                                              \
    SIZE(pipeline_bytes)                                                                           \
    SIZE(link_bytes)

#define FILLED_IN __attribute__((section(".filled_in"), used))

/* As MicroPython lays out a built-in function: three words. */
typedef struct {
    void *type;
    uint32_t signature;
    function *code;
} built_in;

#define DESCRIBE(name, arguments) {NULL, arguments << 17 | arguments << 1, name},
#define NOTHING(name)

FILLED_IN void *const *const volatile function_table = NULL;
FILLED_IN static const uint16_t *const volatile names = NULL;
FILLED_IN static const volatile built_in functions[] = {EXPORTS(DESCRIBE, NOTHING)};

#define PUBLISH_FUNCTION(name, arguments) store_global(*next++, (object)each++);
#define PUBLISH_SIZE(name) store_global(*next++, from_int((intptr_t)name));

__attribute__((section(".entry"))) object module_body(void) {
    const uint16_t *next = names + 1; /* the first is the file's own */
    const volatile built_in *each = functions;
    EXPORTS(PUBLISH_FUNCTION, PUBLISH_SIZE)
    return NONE;
}
