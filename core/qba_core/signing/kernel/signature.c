#include "signature.h"

#include <string.h>

const path *const all_paths[] = {
#if defined(__x86_64__)
    &vpclmul_path,
    &pclmul_path,
#elif defined(__aarch64__)
    &pmull_path,
#endif
    &portable_path,
    NULL,
};

/* The word at a byte offset; bytes past the end read as zero. */
static inline uint64_t word_at(span source, size_t offset) {
    uint64_t word = 0;
    if (offset + 8 <= source.size) memcpy(&word, source.data + offset, 8);
    else
        for (size_t i = source.size; i > offset; i--) word = word << 8 | source.data[i - 1];
    return word;
}

/* Reads `bits` bits, starting `shift` (0 to 7) bits into the byte at `offset`. */
static inline void read_bits(span source, size_t offset, int shift, int bits, uint64_t *out) {
    for (; bits > 0; bits -= 64, offset += 8) {
        uint64_t word = word_at(source, offset) >> shift;
        if (shift && offset + 8 < source.size)
            word |= (uint64_t)source.data[offset + 8] << (64 - shift);
        *out++ = bits < 64 ? word & (((uint64_t)1 << bits) - 1) : word;
    }
}

poly read_poly(span source, size_t start, int bits) {
    poly out = {0};
    read_bits(source, start / 8, (int)(start % 8), bits, out.word);
    return out;
}

void read_key(span block, size_t index, int bits, uint8_t *key) {
    uint64_t words[3 * MAX_WORDS], start = (uint64_t)index * 3 * bits;
    read_bits(block, (size_t)(start / 8), (int)(start % 8), 3 * bits, words);
    memcpy(key, words, bytes_for(3 * bits));
}

bool polynomial_from(const path *on, int bits, span random, poly *out) {
    /* GF(2^n) is built on the irreducible polynomial of degree n that is least as an integer. */
    static uint64_t fields[MAX_BITS + 1];
    for (poly candidate = {{1}}; !fields[bits]; candidate.word[0] += 2)
        if (on->is_irreducible(bits, &candidate)) fields[bits] = candidate.word[0];

    poly field = {{fields[bits]}}, element = read_poly(random, 0, bits);
    return on->minimal_polynomial(bits, &field, &element, out);
}

poly hash(const path *on, int bits, const poly *p, const poly *seed, const message *text) {
    poly remainder = on->remainder(bits, p, text);
    return on->digest(bits, p, &remainder, seed);
}

void sign(const path *on, int bits, span key, const poly *p, const message *text, uint8_t *out) {
    poly seed = read_poly(key, 0, bits), digest = hash(on, bits, p, &seed, text);
    uint64_t words[2 * MAX_WORDS + 1] = {0};
    read_bits(key, bits / 8, bits % 8, 2 * bits, words); /* Y and Z */
    for (int w = 0, shift = bits % 64; w < MAX_WORDS; w++) {
        words[w] ^= digest.word[w];
        words[bits / 64 + w] ^= p->word[w] << shift;
        words[bits / 64 + w + 1] ^= p->word[w] >> 1 >> (63 - shift);
    }
    memcpy(out, words, bytes_for(2 * bits));
}

poly signer_polynomial(int bits, span key, span signature) {
    poly p = read_poly(signature, bits, bits), z = read_poly(key, 2 * bits, bits);
    for (int w = 0; w < MAX_WORDS; w++) p.word[w] ^= z.word[w];
    return p;
}

bool verify(const path *on, int bits, span key, span signature, const message *text) {
    if (signature.size != (size_t)bytes_for(2 * bits)) return false;
    poly p = signer_polynomial(bits, key, signature);
    if (!on->is_irreducible(bits, &p)) return false;

    /* Comparing whole signatures refuses stray high bits too. */
    uint8_t expected[MAX_SIGNATURE_BYTES], difference = 0;
    sign(on, bits, key, &p, text, expected);
    for (size_t i = 0; i < signature.size; i++) difference |= expected[i] ^ signature.data[i];
    return !difference;
}
