/* What the emulator has put in memory. */
#include "py/runtime.h"

typedef struct {
    char name[56];
    byte *data;
    size_t size;
} file;

const file *find(const char *name);
void publish_drivers(void);
