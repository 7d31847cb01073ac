MEMORY {
    FLASH (rx) : ORIGIN = 0x00000000, LENGTH = 96K
    RAM (rw) : ORIGIN = 0x20000000, LENGTH = 16K
}
slots_start = 0x18000;
slots_end = 0x28000;
PROVIDE(recording = 0x28000);
ENTRY(firmware_reset)
INCLUDE sections.ld
