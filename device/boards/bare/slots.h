/* Two places in flash for uploaded models, so that the one in use is never overwritten. */
#ifndef SLOTS_H
#define SLOTS_H

#include "link.h"

/* Gives the store, and the model file to start with: the last upload, or else the built-in one. */
const uint8_t *slots_open(const bw_model_store **store, size_t *size);

#endif
