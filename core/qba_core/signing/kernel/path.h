/* A path is the kernel's arithmetic, compiled for one instruction set. */
#ifndef QBA_PATH_H
#define QBA_PATH_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#if !defined(__GNUC__) || __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "The kernel needs GCC or Clang, and a little-endian processor."
#endif

enum { MIN_BITS = 8, MAX_BITS = 256, MAX_WORDS = MAX_BITS / 64 };

/* A polynomial over GF(2) or a bit vector, lowest word first. Bits from n upwards are zero.
   As a modulus it stands for p(x) with x^n left out. */
typedef struct {
    uint64_t word[MAX_WORDS];
} poly;

typedef struct {
    const uint8_t *data;
    size_t size;
} span;

/* The concatenation of `parts`, then the byte `last`. A `last` of zero changes no hash. */
typedef struct {
    const span *parts;
    size_t count;
    uint8_t last;
} message;

typedef struct {
    const char *name;
    bool (*is_supported)(void);
    poly (*remainder)(int bits, const poly *p, const message *text);
    poly (*digest)(int bits, const poly *p, const poly *remainder, const poly *seed);
    bool (*is_irreducible)(int bits, const poly *p);
    /* False if the element of GF(2)[x] / field lies in a smaller field. */
    bool (*minimal_polynomial)(int bits, const poly *field, const poly *element, poly *out);
} path;

extern const path vpclmul_path, pclmul_path, pmull_path, portable_path;

/* Two words in one register. Where a single word is meant it is lane 0, and lane 1 is junk:
   keeping words in vector registers saves two slow moves around each multiplication. */
typedef uint64_t pair __attribute__((vector_size(16)));

#ifdef __OPTIMIZE__
#define INLINE static inline __attribute__((always_inline)) TARGET
#else /* forced inlining would only make a debug build slow to compile */
#define INLINE static inline TARGET
#endif

#endif
