MEMORY {
    FLASH (rx) : ORIGIN = 0x00000000, LENGTH = 2560K
    RAM (rw) : ORIGIN = 0x20000000, LENGTH = 64K
}
slots_start = 0x280000;
slots_end = 0x400000;
recording = 0x21000000;
ENTRY(firmware_reset)
INCLUDE sections.ld
