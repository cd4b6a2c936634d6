/* Any processor: carry-less multiplication made of ordinary multiplication. */
#include "path.h"

#define PATH portable_path
#define NAME "c-portable"
#define TARGET

typedef pair vector;

static bool is_supported(void) { return true; }

/* With only every fourth bit kept, a column sums to at most 8, so its carries die in the gap. */
INLINE uint64_t clmul32(uint32_t a, uint32_t b) {
    uint64_t product = 0;
    for (int column = 0; column < 4; column++) {
        uint64_t sum = 0;
        for (int i = 0; i < 4; i++)
            sum ^= (uint64_t)(a & 0x11111111u << i) * (b & 0x11111111u << ((column - i) & 3));
        product |= sum & UINT64_C(0x1111111111111111) << column;
    }
    return product;
}

/* Karatsuba: three half products. */
static __attribute__((noinline)) pair clmul64(uint64_t a, uint64_t b) {
    uint64_t low = clmul32((uint32_t)a, (uint32_t)b);
    uint64_t top = clmul32((uint32_t)(a >> 32), (uint32_t)(b >> 32));
    uint64_t middle = clmul32((uint32_t)(a ^ a >> 32), (uint32_t)(b ^ b >> 32)) ^ low ^ top;
    return (pair){low ^ middle << 32, top ^ middle >> 32};
}

INLINE pair clmul(pair a, pair b) { return clmul64(a[0], b[0]); }

INLINE vector clmul_lanes(vector a, vector b) { return clmul(a, b) ^ clmul64(a[1], b[1]); }

#include "define_path.h"
