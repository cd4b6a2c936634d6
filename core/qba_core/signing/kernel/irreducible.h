/* Testing and making irreducible polynomials. Builds on modular.h. */

INLINE bool is_zero(int W, poly a) {
    uint64_t any = 0;
    for (int w = 0; w < W; w++) any |= a.word[w];
    return !any;
}

/* For a non-zero a: the odd part of a, without its constant term, divided by x. */
INLINE poly strip(int W, poly a) {
    while (W > 1 && !a.word[0]) {
        for (int w = 0; w < W; w++) a.word[w] = w < W - 1 ? a.word[w + 1] : 0;
    }
    return shift_down(W, shift_down(W, a, __builtin_ctzll(a.word[0])), 1);
}

/* The binary gcd, for an odd p(x). Both sides stay odd, so their constant terms are not stored,
   which makes room for the top term of p(x). */
INLINE bool is_coprime(int W, int bits, poly p, poly other) {
    if (is_zero(W, other)) return false;
    poly a = strip(W, other), b = shift_down(W, p, 1);
    b.word[W - 1] |= (uint64_t)1 << (bits - 1) % 64;
    for (;;) {
        poly sum = xor_if(W, 1, a, b);
        if (is_zero(W, sum)) return is_zero(W, a);
        uint64_t a_is_less = 0;
        for (int w = 0; w < W; w++)
            a_is_less = (a.word[w] < b.word[w]) | ((sum.word[w] == 0) & a_is_less);
        b = xor_if(W, a_is_less, b, sum);
        a = strip(W, sum);
    }
}

/* Rabin's test: p(x) divides x^(2^n) + x, and is coprime to x^(2^(n/q)) + x for each prime q
   that divides n. One gcd with the product of the latter serves for them all. */
INLINE bool is_irreducible_of(int W, int bits, poly p) {
    if (!(p.word[0] & 1)) return false;

    int stops[5] = {bits}, count = 1; /* falling; an n up to 256 has at most four prime factors */
    for (int q = 2, rest = bits; rest > 1; q++) {
        if (q * q > rest) q = rest;
        if (rest % q == 0) stops[count++] = bits / q;
        while (rest % q == 0) rest /= q;
    }

    modulus m = make_modulus(W, bits, p);
    residue power = {{single(2)}}, product = {{single(1)}};
    for (int squarings = 0; count--;) {
        for (; squarings < stops[count]; squarings++) power = square(W, &m, power);
        residue plus_x = power;
        plus_x.word[0] ^= single(2);
        if (count) product = multiply(W, &m, product, plus_x);
        else if (!is_zero(W, canonical(W, &m, plus_x))) return false;
    }
    return is_coprime(W, bits, p, canonical(W, &m, product));
}

INLINE uint64_t reverse_word(uint64_t word) {
    word = (word & 0x5555555555555555) << 1 | (word >> 1 & 0x5555555555555555);
    word = (word & 0x3333333333333333) << 2 | (word >> 2 & 0x3333333333333333);
    word = (word & 0x0f0f0f0f0f0f0f0f) << 4 | (word >> 4 & 0x0f0f0f0f0f0f0f0f);
    return __builtin_bswap64(word);
}

enum { BABY_STEPS = 16 };

/* The top coefficient of each of the element's first 2n powers. That of u * v is the inner
   product of u with the fraction bits of v / field, so baby steps u and giant steps v need few
   multiplications. */
INLINE void power_sequence(int W, int bits, poly field, poly element, uint8_t *sequence) {
    modulus m = make_modulus(W, bits, field);
    poly babies[BABY_STEPS];
    residue base = to_residue(W, element), stride = {{single(1)}};
    for (int i = 0; i < BABY_STEPS; i++) {
        babies[i] = to_poly(W, stride);
        stride = multiply(W, &m, stride, base);
    }
    residue giant = {{single((uint64_t)1 << m.shift)}}; /* scaled as the modulus is */
    for (int start = 0; start < 2 * bits; start += BABY_STEPS) {
        poly fraction = {0};
        residue rest = giant;
        for (int w = 0; w < W; w++)
            fraction.word[w] = reverse_word(shift_in(W, &m, &rest, single(0))[0]);
        giant = multiply(W, &m, giant, stride);
        for (int i = 0; i < BABY_STEPS; i++)
            sequence[start + i] = (uint8_t)inner_product(W, babies[i], fraction);
    }
}

/* Berlekamp-Massey, without branches. The connection polynomial is 1 + x * taps. */
INLINE bool minimal_polynomial_of(int W, int bits, poly field, poly element, poly *out) {
    uint8_t sequence[2 * MAX_BITS];
    power_sequence(W, bits, field, element, sequence);

    poly taps = {0}, window = {0}, correction = {{1}};
    int length = 0;
    for (int step = 0; step < 2 * bits; step++) {
        uint64_t wrong = sequence[step] ^ inner_product(W, taps, window);
        uint64_t grows = wrong & (2 * length <= step);
        length += (step + 1 - 2 * length) & -(int)grows;
        taps = xor_if(W, wrong, taps, correction);
        /* The new taps XOR the correction are the old taps, which a longer register keeps. */
        correction = shift_up(W, xor_if(W, grows, correction, taps), 1);
        correction.word[0] |= grows;
        window = shift_up(W, window, 1);
        window.word[0] |= sequence[step];
    }

    poly reversed = {0};
    for (int w = 0; w < W; w++) reversed.word[w] = reverse_word(taps.word[W - 1 - w]);
    *out = shift_down(W, reversed, 64 * W - bits);
    return length == bits;
}
