/* 64-bit ARM with PMULL. */
#include "path.h"

#ifdef __aarch64__
#include <arm_neon.h>
#ifdef __linux__
#include <sys/auxv.h>
#endif

#define PATH pmull_path
#define NAME "c-pmull"
#if defined(__ARM_FEATURE_AES)
#define TARGET
#elif defined(__clang__)
#define TARGET __attribute__((target("aes")))
#else
#define TARGET __attribute__((target("+crypto")))
#endif

typedef pair vector;

static bool is_supported(void) {
#if defined(__linux__)
    return getauxval(AT_HWCAP) & HWCAP_PMULL;
#elif defined(__ARM_FEATURE_AES) /* as on every Mac */
    return true;
#else
    return false;
#endif
}

INLINE pair clmul(pair a, pair b) {
    return (pair)vreinterpretq_u64_p128(vmull_p64((poly64_t)a[0], (poly64_t)b[0]));
}

INLINE vector clmul_lanes(vector a, vector b) {
    return clmul(a, b) ^ (pair)vreinterpretq_u64_p128(vmull_high_p64((poly64x2_t)a, (poly64x2_t)b));
}

#include "define_path.h"
#endif
