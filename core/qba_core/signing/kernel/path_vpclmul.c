/* x86-64 with VPCLMULQDQ, which does two multiplications at once. */
#include "path.h"

#ifdef __x86_64__
#include <cpuid.h>
#include <immintrin.h>

#define PATH vpclmul_path
#define NAME "c-vpclmul"
#define TARGET __attribute__((target("vpclmulqdq,pclmul,avx2,bmi,bmi2,popcnt")))

typedef uint64_t vector __attribute__((vector_size(32)));

static bool system_saves_wide_registers(void) {
    unsigned eax, ebx, ecx, edx;
    if (!__get_cpuid(1, &eax, &ebx, &ecx, &edx) || !(ecx & bit_OSXSAVE)) return false;
    __asm__ volatile("xgetbv" : "=a"(eax), "=d"(edx) : "c"(0));
    return (eax & 6) == 6; /* the SSE and AVX states */
}

static bool is_supported(void) {
    unsigned eax, ebx, ecx, edx, needed = bit_AVX2 | bit_BMI | bit_BMI2;
    return pclmul_path.is_supported() && system_saves_wide_registers() &&
           __get_cpuid_count(7, 0, &eax, &ebx, &ecx, &edx) && (ebx & needed) == needed &&
           (ecx & bit_VPCLMULQDQ);
}

INLINE pair clmul(pair a, pair b) { return (pair)_mm_clmulepi64_si128((__m128i)a, (__m128i)b, 0); }

INLINE vector clmul_lanes(vector a, vector b) {
    return (vector)_mm256_clmulepi64_epi128((__m256i)a, (__m256i)b, 0) ^
           (vector)_mm256_clmulepi64_epi128((__m256i)a, (__m256i)b, 0x11);
}

#include "define_path.h"
#endif
