/* CRC-32, four bits at a time: a quarter of the work for 64 bytes of table. */
#include "beatwire.h"

#define BIT(crc) ((crc) >> 1 ^ ((crc)&1 ? 0xedb88320ul : 0))
#define NIBBLE(n) BIT(BIT(BIT(BIT(n##ul))))

uint32_t bw_crc32(uint32_t crc, const uint8_t *data, size_t size) {
    static const uint32_t table[16] BW_ROM = {NIBBLE(0),  NIBBLE(1),  NIBBLE(2),  NIBBLE(3),
                                              NIBBLE(4),  NIBBLE(5),  NIBBLE(6),  NIBBLE(7),
                                              NIBBLE(8),  NIBBLE(9),  NIBBLE(10), NIBBLE(11),
                                              NIBBLE(12), NIBBLE(13), NIBBLE(14), NIBBLE(15)};
    crc = ~crc;
    while (size--) {
        crc ^= *data++;
        crc = crc >> 4 ^ BW_READ(table[crc & 15]);
        crc = crc >> 4 ^ BW_READ(table[crc & 15]);
    }
    return ~crc;
}
