/* MicroPython's core for a bare Cortex-M0+, with the options of the Pico's that bear on RAM. */
#include <alloca.h>
#include <stdint.h>

#define MICROPY_CONFIG_ROM_LEVEL MICROPY_CONFIG_ROM_LEVEL_CORE_FEATURES
#define MICROPY_ENABLE_GC 1
#define MICROPY_ENABLE_SOURCE_LINE 1
#define MICROPY_PERSISTENT_CODE_LOAD 1
#define MICROPY_HAS_FILE_READER 1
#define MICROPY_EMIT_THUMB 1
#define MICROPY_EMIT_THUMB_ARMV7M 0
#define MICROPY_MAKE_POINTER_CALLABLE(p) ((void *)((mp_uint_t)(p) | 1))
#define MICROPY_LONGINT_IMPL MICROPY_LONGINT_IMPL_MPZ
#define MICROPY_OPT_COMPUTED_GOTO 1
#define MICROPY_OPT_LOAD_ATTR_FAST_PATH 1
#define MICROPY_OPT_MAP_LOOKUP_CACHE 1
#define MICROPY_PY_BUILTINS_MEMORYVIEW 1
#define MICROPY_PY_IO 0
#define MICROPY_PY_SYS_PLATFORM "bare"
#define MICROPY_GCREGS_SETJMP 1
#define MICROPY_MPHALPORT_H <stdint.h>
#define mp_hal_pin_obj_t int
#define MP_SSIZE_MAX INT32_MAX
#define MP_STATE_PORT MP_STATE_VM

typedef intptr_t mp_int_t;
typedef uintptr_t mp_uint_t;
typedef long mp_off_t;
