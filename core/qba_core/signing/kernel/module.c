/* qba_core.signing._kernel: the names of fallback.py, in C. */

#define Py_LIMITED_API 0x030B0000
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <string.h>
#include <structmember.h>

#include "convert.h"

/* A fair source fails a draw at most one time in 16, so this many failures mean a broken one. */
enum { MAX_DRAWS = 64 };

static const path *current;

typedef struct {
    PyObject_HEAD
    int bits, key_bytes, signature_bytes;
} Scheme;

static PyObject *scheme_new(PyTypeObject *type, PyObject *args, PyObject *keywords) {
    static char *names[] = {"bits", NULL};
    PyObject *argument;
    int bits;
    if (!PyArg_ParseTupleAndKeywords(args, keywords, "O:Scheme", names, &argument) ||
        !to_bits(argument, &bits))
        return NULL;
    Scheme *self = (Scheme *)PyType_GenericAlloc(type, 0);
    if (self) {
        self->bits = bits;
        self->key_bytes = bytes_for(3 * bits);
        self->signature_bytes = bytes_for(2 * bits);
    }
    return (PyObject *)self;
}

static PyObject *scheme_repr(Scheme *self) {
    return PyUnicode_FromFormat("Scheme(%d)", self->bits);
}

static PyObject *scheme_reduce(Scheme *self, PyObject *Py_UNUSED(ignored)) {
    return Py_BuildValue("O(i)", Py_TYPE((PyObject *)self), self->bits);
}

static bool to_key(Scheme *self, PyObject *object, Py_buffer *view, span *key) {
    return to_span(object, view, key) && check_size("key", *key, self->key_bytes);
}

/* 1 with a polynomial, 0 to draw again, -1 with an exception. */
static int try_draw(int bits, PyObject *random_bytes, poly *p) {
    int size = bytes_for(bits), outcome = -1;
    PyObject *drawn = PyObject_CallFunction(random_bytes, "i", size);
    Py_buffer view = {0};
    span random;
    if (drawn && to_span(drawn, &view, &random)) {
        if (random.size == (size_t)size) outcome = polynomial_from(current, bits, random, p);
        else
            PyErr_Format(PyExc_ValueError, "random_bytes(%d) returned %zu bytes", size,
                         random.size);
    }
    PyBuffer_Release(&view);
    Py_XDECREF(drawn);
    return outcome;
}

static bool draw_irreducible(int bits, PyObject *random_bytes, poly *p) {
    for (int i = 0; i < MAX_DRAWS; i++) {
        int outcome = try_draw(bits, random_bytes, p);
        if (outcome) return outcome > 0;
    }
    PyErr_Format(PyExc_ValueError, "random_bytes is not random: %d draws gave no polynomial",
                 MAX_DRAWS);
    return false;
}

static PyObject *scheme_sign(Scheme *self, PyObject *const *args, Py_ssize_t count) {
    PyObject *result = NULL;
    Py_buffer view = {0};
    held_parts held;
    span key;
    poly p;
    if (check_count("sign", count, 3) && to_key(self, args[0], &view, &key) &&
        hold_parts(args[1], &held)) {
        if (draw_irreducible(self->bits, args[2], &p)) {
            uint8_t signature[MAX_SIGNATURE_BYTES];
            const path *on = current;
            PyThreadState *state = release_gil_for(held.size);
            sign(on, self->bits, key, &p, &held.text, signature);
            retake_gil(state);
            result = PyBytes_FromStringAndSize((const char *)signature, self->signature_bytes);
        }
        release_parts(&held);
    }
    PyBuffer_Release(&view);
    return result;
}

static PyObject *scheme_verify(Scheme *self, PyObject *const *args, Py_ssize_t count) {
    PyObject *result = NULL;
    Py_buffer key_view = {0}, signature_view = {0};
    held_parts held;
    span key, signature;
    if (check_count("verify", count, 3) && to_key(self, args[0], &key_view, &key) &&
        to_span(args[1], &signature_view, &signature) && hold_parts(args[2], &held)) {
        const path *on = current;
        PyThreadState *state = release_gil_for(held.size);
        bool valid = verify(on, self->bits, key, signature, &held.text);
        retake_gil(state);
        release_parts(&held);
        result = PyBool_FromLong(valid);
    }
    PyBuffer_Release(&key_view);
    PyBuffer_Release(&signature_view);
    return result;
}

static PyObject *scheme_key_at(Scheme *self, PyObject *const *args, Py_ssize_t count) {
    if (!check_count("key_at", count, 2)) return NULL;
    Py_ssize_t index = PyNumber_AsSsize_t(args[1], NULL); /* clips on overflow */
    Py_buffer view;
    span block;
    if ((index == -1 && PyErr_Occurred()) || !to_span(args[0], &view, &block)) return NULL;

    PyObject *result = NULL;
    if (index >= 0 && (uint64_t)index < (uint64_t)block.size * 8 / (3 * self->bits)) {
        uint8_t key[MAX_KEY_BYTES];
        read_key(block, (size_t)index, self->bits, key);
        result = PyBytes_FromStringAndSize((const char *)key, self->key_bytes);
    } else {
        PyErr_Format(PyExc_IndexError, "a block of %zu bytes has no key %S", block.size, args[1]);
    }
    PyBuffer_Release(&view);
    return result;
}

static PyObject *scheme_polynomial(Scheme *self, PyObject *const *args, Py_ssize_t count) {
    PyObject *result = NULL;
    Py_buffer key_view = {0}, signature_view = {0};
    span key, signature;
    if (check_count("polynomial", count, 2) && to_key(self, args[0], &key_view, &key) &&
        to_span(args[1], &signature_view, &signature) &&
        check_size("signature", signature, self->signature_bytes))
        result = from_poly(signer_polynomial(self->bits, key, signature));
    PyBuffer_Release(&key_view);
    PyBuffer_Release(&signature_view);
    return result;
}

static PyObject *kernel_xor(PyObject *Py_UNUSED(module), PyObject *const *args, Py_ssize_t count) {
    PyObject *result = NULL;
    Py_buffer a_view = {0}, b_view = {0};
    span a, b;
    if (check_count("xor", count, 2) && to_span(args[0], &a_view, &a) &&
        to_span(args[1], &b_view, &b)) {
        if (a.size != b.size) {
            PyErr_Format(PyExc_ValueError, "cannot XOR %zu bytes with %zu bytes", a.size, b.size);
        } else if ((result = PyBytes_FromStringAndSize(NULL, (Py_ssize_t)a.size))) {
            uint8_t *out = (uint8_t *)PyBytes_AsString(result);
            for (size_t i = 0; i < a.size; i++) out[i] = a.data[i] ^ b.data[i];
        }
    }
    PyBuffer_Release(&a_view);
    PyBuffer_Release(&b_view);
    return result;
}

/* The hash of (message, bits, polynomial, seed), or with no seed the remainder. */
static PyObject *hash_or_remainder(PyObject *const *args, PyObject *seed_argument) {
    Py_buffer view;
    span part;
    poly p, seed;
    int bits;
    if (!to_bits(args[1], &bits) || !to_poly(args[2], bits, &p) ||
        (seed_argument && !to_poly(seed_argument, bits, &seed)) || !to_span(args[0], &view, &part))
        return NULL;
    message text = {&part, 1, 0};
    const path *on = current;
    PyThreadState *state = release_gil_for(part.size);
    poly result = seed_argument ? hash(on, bits, &p, &seed, &text) : on->remainder(bits, &p, &text);
    retake_gil(state);
    PyBuffer_Release(&view);
    return from_poly(result);
}

static PyObject *kernel_toeplitz_hash(PyObject *Py_UNUSED(module), PyObject *const *args,
                                      Py_ssize_t count) {
    return check_count("toeplitz_hash", count, 4) ? hash_or_remainder(args, args[3]) : NULL;
}

static PyObject *kernel_remainder(PyObject *Py_UNUSED(module), PyObject *const *args,
                                  Py_ssize_t count) {
    return check_count("remainder", count, 3) ? hash_or_remainder(args, NULL) : NULL;
}

static PyObject *kernel_is_irreducible(PyObject *Py_UNUSED(module), PyObject *const *args,
                                       Py_ssize_t count) {
    poly p;
    int bits;
    if (!check_count("is_irreducible", count, 2) || !to_bits(args[0], &bits) ||
        !to_poly(args[1], bits, &p))
        return NULL;
    return PyBool_FromLong(current->is_irreducible(bits, &p));
}

/* Takes the named path, or for NULL the fastest. 1 if this processor runs it, 0 if not. */
static int use_path(PyObject *module, const char *name) {
    for (const path *const *each = all_paths; *each; each++) {
        if ((!name || !strcmp(name, (*each)->name)) && (*each)->is_supported()) {
            current = *each;
            return PyModule_AddStringConstant(module, "KERNEL", current->name) < 0 ? -1 : 1;
        }
    }
    return 0;
}

static PyObject *kernel_use(PyObject *module, PyObject *argument) {
    const char *name = PyUnicode_AsUTF8AndSize(argument, NULL);
    int outcome = name ? use_path(module, name) : -1;
    return outcome < 0 ? NULL : PyBool_FromLong(outcome);
}

#define METHOD(prefix, name, parameters)                                                           \
    {#name, (PyCFunction)(void (*)(void))prefix##_##name, METH_FASTCALL,                           \
     #name "(" parameters ", /)\n--\n\nAs in qba_core.signing.fallback."}

static PyMethodDef scheme_methods[] = {
    METHOD(scheme, sign, "$self, key, parts, random_bytes"),
    METHOD(scheme, verify, "$self, key, signature, parts"),
    METHOD(scheme, key_at, "$self, block, index"),
    METHOD(scheme, polynomial, "$self, key, signature"),
    {"__reduce__", (PyCFunction)scheme_reduce, METH_NOARGS, NULL},
    {0},
};

static PyMemberDef scheme_members[] = {
    {"bits", T_INT, offsetof(Scheme, bits), READONLY, NULL},
    {"key_bytes", T_INT, offsetof(Scheme, key_bytes), READONLY, NULL},
    {"signature_bytes", T_INT, offsetof(Scheme, signature_bytes), READONLY, NULL},
    {0},
};

static PyType_Slot scheme_slots[] = {
    {Py_tp_doc, "Scheme(bits)\n--\n\nSignatures with an n-bit digest."},
    {Py_tp_new, scheme_new},
    {Py_tp_repr, scheme_repr},
    {Py_tp_methods, scheme_methods},
    {Py_tp_members, scheme_members},
    {0},
};

static PyType_Spec scheme_spec = {
    .name = "qba_core.signing._kernel.Scheme",
    .basicsize = sizeof(Scheme),
    .flags = Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE | Py_TPFLAGS_IMMUTABLETYPE,
    .slots = scheme_slots,
};

static PyMethodDef kernel_methods[] = {
    METHOD(kernel, xor, "a, b"),
    METHOD(kernel, toeplitz_hash, "message, bits, polynomial, seed"),
    METHOD(kernel, remainder, "message, bits, polynomial"),
    METHOD(kernel, is_irreducible, "bits, polynomial"),
    {"use", kernel_use, METH_O, "Switch to the named C path. False if it cannot run here."},
    {0},
};

static int kernel_exec(PyObject *module) {
    PyObject *type = PyType_FromSpec(&scheme_spec);
    bool ok = type && PyModule_AddObjectRef(module, "Scheme", type) == 0;
    Py_XDECREF(type);
    return ok && use_path(module, NULL) > 0 ? 0 : -1;
}

static PyModuleDef_Slot kernel_slots[] = {{Py_mod_exec, kernel_exec}, {0}};

static PyModuleDef kernel_module = {
    PyModuleDef_HEAD_INIT,
    .m_name = "qba_core.signing._kernel",
    .m_doc = "OTUH-QDS by carry-less multiplication.",
    .m_methods = kernel_methods,
    .m_slots = kernel_slots,
};

PyMODINIT_FUNC PyInit__kernel(void) { return PyModuleDef_Init(&kernel_module); }
