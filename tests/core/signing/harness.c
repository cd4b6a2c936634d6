/* Runs the kernel without Python, for processors that are emulated.
   Reads lines of "bits key random message", each byte string as size:hex, and prints
   "path signature" for each path. */
#include <stdio.h>
#include <stdlib.h>

#include "signature.h"

static span read_hex(uint8_t *buffer) {
    size_t size;
    if (scanf("%zu:", &size) != 1) exit(2);
    for (size_t i = 0; i < size; i++)
        if (scanf("%2hhx", &buffer[i]) != 1) exit(2);
    return (span){buffer, size};
}

int main(void) {
    static uint8_t buffers[3][1 << 16];
    for (int bits; scanf("%d", &bits) == 1;) {
        span key = read_hex(buffers[0]), random = read_hex(buffers[1]), part = read_hex(buffers[2]);
        message text = {&part, 1, MARKER}, unmarked = {&part, 1, 0};
        for (const path *const *on = all_paths; *on; on++) {
            uint8_t bytes[MAX_SIGNATURE_BYTES];
            span signature = {bytes, bytes_for(2 * bits)};
            poly p;
            if (!(*on)->is_supported()) continue;
            if (!polynomial_from(*on, bits, random, &p)) return 3;
            sign(*on, bits, key, &p, &text, bytes);
            if (!verify(*on, bits, key, signature, &text)) return 4;
            if (bits > 32 && verify(*on, bits, key, signature, &unmarked)) return 5;
            printf("%s ", (*on)->name);
            for (size_t i = 0; i < signature.size; i++) printf("%02x", bytes[i]);
            putchar('\n');
        }
    }
    return 0;
}
