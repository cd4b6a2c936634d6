/* Arithmetic modulo p(x), and the hash. See define_path.h for what must be defined first.

   W is the number of words in n bits. It is a constant wherever these functions are inlined, so
   the loops over it unroll. The work is done modulo P(x) = p(x) * x^shift, whose degree is
   exactly 64 W: one routine then serves every n, and results stay congruent modulo p(x). */

#include <string.h>

enum { BLOCK_WORDS = 64, VECTOR_WORDS = sizeof(vector) / 8 };

typedef struct {
    pair word[MAX_WORDS];
} residue;

typedef struct {
    residue low;     /* P(x) without its top term */
    pair reciprocal; /* Barrett's constant, x^(64 W + 64) / P(x), without its top term */
    int shift;
} modulus;

INLINE pair single(uint64_t word) { return (pair){word, 0}; }
INLINE pair high(pair product) { return (pair){product[1], product[1]}; }

INLINE residue to_residue(int W, poly a) {
    residue r = {0};
    for (int w = 0; w < W; w++) r.word[w] = single(a.word[w]);
    return r;
}

INLINE poly to_poly(int W, residue r) {
    poly a = {0};
    for (int w = 0; w < W; w++) a.word[w] = r.word[w][0];
    return a;
}

/* Shifts by 0 to 63 bits. The carry moves in two steps, since a shift by 64 is undefined. */
INLINE poly shift_up(int W, poly a, int by) {
    for (int w = W - 1; w > 0; w--) a.word[w] = a.word[w] << by | a.word[w - 1] >> 1 >> (63 - by);
    a.word[0] <<= by;
    return a;
}

INLINE poly shift_down(int W, poly a, int by) {
    for (int w = 0; w < W - 1; w++) a.word[w] = a.word[w] >> by | a.word[w + 1] << 1 << (63 - by);
    a.word[W - 1] >>= by;
    return a;
}

INLINE uint64_t inner_product(int W, poly a, poly b) {
    uint64_t sum = 0;
    for (int w = 0; w < W; w++) sum ^= a.word[w] & b.word[w];
    return (uint64_t)__builtin_parityll(sum);
}

/* a ^ b if `bit` is 1, else a, without a branch. */
INLINE poly xor_if(int W, uint64_t bit, poly a, poly b) {
    for (int w = 0; w < W; w++) a.word[w] ^= b.word[w] & -bit;
    return a;
}

INLINE modulus make_modulus(int W, int bits, poly p) {
    modulus m = {.shift = 64 * W - bits};
    m.low = to_residue(W, shift_up(W, p, m.shift));
    /* Newton's iteration y <- y^2 (1 + top) doubles the correct bits of 1 / (1 + top). */
    pair top = m.low.word[W - 1];
    m.reciprocal = top;
    for (int correct_bits = 2; correct_bits <= 64; correct_bits *= 2) {
        pair squared = high(clmul(m.reciprocal, m.reciprocal));
        m.reciprocal = squared ^ top ^ high(clmul(squared, top));
    }
    return m;
}

/* r <- (r * x^64 + word) mod P(x). Returns the quotient. */
INLINE pair shift_in(int W, const modulus *m, residue *r, pair word) {
    pair top = r->word[W - 1];
    pair quotient = top ^ high(clmul(top, m->reciprocal));
    for (int w = 0; w < W; w++) {
        pair product = clmul(quotient, m->low.word[w]);
        pair next = r->word[w] ^ high(product);
        r->word[w] = word ^ product;
        word = next;
    }
    return quotient;
}

/* Reduces a value of W + extra words. */
INLINE residue reduce(int W, const modulus *m, const pair *wide, int extra) {
    residue r = {0};
    for (int w = 0; w < W; w++) r.word[w] = wide[extra + w];
    for (int w = extra - 1; w >= 0; w--) shift_in(W, m, &r, wide[w]);
    return r;
}

INLINE residue multiply(int W, const modulus *m, residue a, residue b) {
    pair wide[2 * MAX_WORDS] = {0};
    for (int i = 0; i < W; i++)
        for (int j = 0; j < W; j++) wide[i + j] ^= clmul(a.word[i], b.word[j]);
    for (int w = 2 * W - 1; w > 0; w--) wide[w] ^= high(wide[w - 1]);
    return reduce(W, m, wide, W);
}

INLINE residue square(int W, const modulus *m, residue a) {
    pair wide[2 * MAX_WORDS];
    for (int w = 0; w < W; w++) {
        wide[2 * w] = clmul(a.word[w], a.word[w]);
        wide[2 * w + 1] = high(wide[2 * w]);
    }
    return reduce(W, m, wide, W);
}

/* (r * x^by + low) mod P(x), for `by` from 0 to 63. */
INLINE residue shift_in_bits(int W, const modulus *m, residue r, int by, uint64_t low) {
    pair wide[MAX_WORDS + 1];
    wide[0] = single(low);
    for (int w = 0; w < W; w++) {
        pair product = clmul(r.word[w], single((uint64_t)1 << by));
        wide[w] ^= product;
        wide[w + 1] = high(product);
    }
    return reduce(W, m, wide, 1);
}

/* From a residue modulo P(x) to the remainder modulo p(x). */
INLINE poly canonical(int W, const modulus *m, residue r) {
    return shift_down(W, to_poly(W, shift_in_bits(W, m, r, m->shift, 0)), m->shift);
}

/* A block is the sum of word j times (x^(64 j) mod P). Those products do not wait for each
   other, and nothing is reduced until the end, so the multiplier is never idle. */
INLINE residue absorb_blocks(int W, const modulus *m, residue r, const uint8_t *data,
                             size_t blocks) {
    _Alignas(vector) uint64_t weight[MAX_WORDS][BLOCK_WORDS + 2 * MAX_WORDS];
    residue power = {{single(1)}};
    for (int j = 0; j <= BLOCK_WORDS + W; j++) {
        for (int w = 0; w < W; w++) weight[w][j] = power.word[w][0];
        shift_in(W, m, &power, single(0));
    }

    pair wide[MAX_WORDS + 1] = {0};
    for (int w = 0; w < W; w++) wide[w] = r.word[w];
    while (blocks--) {
        const uint8_t *block = data + blocks * BLOCK_WORDS * 8;
        vector lanes[MAX_WORDS] = {0};
#pragma GCC unroll 4
        for (int j = BLOCK_WORDS - VECTOR_WORDS; j >= 0; j -= VECTOR_WORDS) {
            vector words, weights;
            memcpy(&words, block + 8 * j, sizeof words);
            for (int w = 0; w < W; w++) {
                memcpy(&weights, &weight[w][j], sizeof weights);
                lanes[w] ^= clmul_lanes(words, weights);
            }
        }
        pair sum[MAX_WORDS + 1] = {0};
        for (int w = 0; w < W; w++) {
            for (int j = 0; j < VECTOR_WORDS; j += 2)
                sum[w] ^= (pair){lanes[w][j], lanes[w][j + 1]};
            for (int j = 0; j <= W; j++)
                sum[w] ^= clmul(wide[j], single(weight[w][BLOCK_WORDS + j]));
        }
        wide[0] = sum[0];
        for (int w = 1; w <= W; w++) wide[w] = sum[w] ^ high(sum[w - 1]);
    }
    return reduce(W, m, wide, 1);
}

/* Horner's rule. Later bytes are higher powers of x, so it reads from the end. */
INLINE residue absorb(int W, const modulus *m, residue r, span part) {
    size_t words = part.size / 8;
    int odd_bytes = (int)(part.size % 8);
    if (odd_bytes) {
        uint64_t tail = 0;
        for (int i = 0; i < odd_bytes; i++) tail |= (uint64_t)part.data[8 * words + i] << 8 * i;
        r = shift_in_bits(W, m, r, 8 * odd_bytes, tail);
    }
    /* The weights cost as much as one block read word by word. */
    size_t blocks = words >= 2 * BLOCK_WORDS ? words / BLOCK_WORDS : 0;
    while (words > blocks * BLOCK_WORDS) {
        uint64_t word;
        memcpy(&word, part.data + 8 * --words, 8);
        shift_in(W, m, &r, single(word));
    }
    return blocks ? absorb_blocks(W, m, r, part.data, blocks) : r;
}

INLINE poly remainder_of(int W, int bits, poly p, const message *text) {
    modulus m = make_modulus(W, bits, p);
    residue r = {{single(text->last)}};
    for (size_t i = text->count; i-- > 0;) r = absorb(W, &m, r, text->parts[i]);
    return canonical(W, &m, r);
}

/* Bit i of the digest is the inner product of the seed and x^i * remainder mod p(x). */
INLINE poly digest_of(int W, int bits, poly p, poly r, poly seed) {
    int shift = 64 * W - bits;
    p = shift_up(W, p, shift), r = shift_up(W, r, shift), seed = shift_up(W, seed, shift);
    poly digest = {0};
    for (int w = 0; w < W; w++) {
        uint64_t word = 0;
        for (int i = 0, end = w < W - 1 ? 64 : 64 - shift; i < end; i++) {
            word |= inner_product(W, r, seed) << i;
            r = xor_if(W, r.word[W - 1] >> 63, shift_up(W, r, 1), p);
        }
        digest.word[w] = word;
    }
    return digest;
}
