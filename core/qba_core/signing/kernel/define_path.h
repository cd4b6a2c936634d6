/* Turns a carry-less multiplier into a path. The including file first defines:

   PATH, NAME      the path's symbol, and its name for users
   TARGET          the function attribute that enables its instructions
   is_supported()  whether this processor has them
   clmul(a, b)     the 128-bit product of lane 0 of two pairs
   vector          the widest register that it can multiply
   clmul_lanes()   in each 128 bits of two vectors, low times low XOR high times high */

#include "modular.h"

#include "irreducible.h"

#define FOR_WIDTH(function, ...)                                                                   \
    (bits <= 64    ? function(1, bits, __VA_ARGS__)                                                \
     : bits <= 128 ? function(2, bits, __VA_ARGS__)                                                \
     : bits <= 192 ? function(3, bits, __VA_ARGS__)                                                \
                   : function(4, bits, __VA_ARGS__))

static TARGET poly any_remainder(int bits, const poly *p, const message *text) {
    return FOR_WIDTH(remainder_of, *p, text);
}

static TARGET poly any_digest(int bits, const poly *p, const poly *remainder, const poly *seed) {
    return FOR_WIDTH(digest_of, *p, *remainder, *seed);
}

static TARGET bool any_is_irreducible(int bits, const poly *p) {
    return FOR_WIDTH(is_irreducible_of, *p);
}

static TARGET bool any_minimal_polynomial(int bits, const poly *field, const poly *element,
                                          poly *out) {
    return FOR_WIDTH(minimal_polynomial_of, *field, *element, out);
}

const path PATH = {
    NAME, is_supported, any_remainder, any_digest, any_is_irreducible, any_minimal_polynomial,
};
