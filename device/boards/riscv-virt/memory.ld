MEMORY {
    FLASH (rx) : ORIGIN = 0x80000000, LENGTH = 2560K
    RAM (rw) : ORIGIN = 0x80400000, LENGTH = 16K
}
slots_start = 0x80280000;
slots_end = 0x80400000;
recording = 0x81000000;
ENTRY(start)
INCLUDE sections.ld
