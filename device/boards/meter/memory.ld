MEMORY {
    FLASH (rx) : ORIGIN = 0x00000000, LENGTH = 4M
    RAM (rw) : ORIGIN = 0x20000000, LENGTH = 64K
}
ENTRY(start)
EXTERN(push flush)
INCLUDE sections.ld
