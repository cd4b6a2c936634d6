/* x86-64 with PCLMULQDQ. */
#include "path.h"

#ifdef __x86_64__
#include <cpuid.h>
#include <wmmintrin.h>

#define PATH pclmul_path
#define NAME "c-pclmul"
#define TARGET __attribute__((target("pclmul,popcnt")))

typedef pair vector;

/* Not __builtin_cpu_supports, which says no to everything with some toolchains' runtimes. */
static bool is_supported(void) {
    unsigned eax, ebx, ecx, edx;
    return __get_cpuid(1, &eax, &ebx, &ecx, &edx) && (ecx & bit_PCLMUL) && (ecx & bit_POPCNT);
}

INLINE pair clmul(pair a, pair b) { return (pair)_mm_clmulepi64_si128((__m128i)a, (__m128i)b, 0); }

INLINE vector clmul_lanes(vector a, vector b) {
    return clmul(a, b) ^ (vector)_mm_clmulepi64_si128((__m128i)a, (__m128i)b, 0x11);
}

#include "define_path.h"
#endif
