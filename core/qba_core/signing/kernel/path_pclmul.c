/* x86-64 with PCLMULQDQ. */
#include "path.h"

#ifdef __x86_64__
#include <wmmintrin.h>

#define PATH pclmul_path
#define NAME "c-pclmul"
#define TARGET __attribute__((target("pclmul,popcnt")))

typedef pair vector;

static bool is_supported(void) {
    return __builtin_cpu_supports("pclmul") && __builtin_cpu_supports("popcnt");
}

INLINE pair clmul(pair a, pair b) { return (pair)_mm_clmulepi64_si128((__m128i)a, (__m128i)b, 0); }

INLINE vector clmul_lanes(vector a, vector b) {
    return clmul(a, b) ^ (vector)_mm_clmulepi64_si128((__m128i)a, (__m128i)b, 0x11);
}

#include "define_path.h"
#endif
