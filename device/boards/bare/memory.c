/* The two functions that a compiler may call even where there is no C library. */
#include <stddef.h>
#include <stdint.h>

void *memcpy(void *to, const void *from, size_t size) {
    while (size--) ((volatile uint8_t *)to)[size] = ((const uint8_t *)from)[size];
    return to;
}

void *memset(void *to, int value, size_t size) {
    while (size--) ((volatile uint8_t *)to)[size] = (uint8_t)value;
    return to;
}
