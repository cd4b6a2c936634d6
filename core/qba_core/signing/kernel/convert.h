/* Between Python objects and the kernel's types. A false or NULL result means an exception. */

#include "signature.h"

/* Shorter messages are hashed in less time than handing over the GIL can take. */
enum { RELEASE_GIL_BYTES = 1 << 16, INLINE_PARTS = 8 };

static bool check_count(const char *name, Py_ssize_t given, Py_ssize_t wanted) {
    if (given == wanted) return true;
    PyErr_Format(PyExc_TypeError, "%s() takes %zd arguments, not %zd", name, wanted, given);
    return false;
}

static bool to_bits(PyObject *object, int *bits) {
    if (!PyIndex_Check(object)) {
        PyObject *type = PyType_GetName(Py_TYPE(object));
        if (type) PyErr_Format(PyExc_TypeError, "bits must be an integer, not %U", type);
        Py_XDECREF(type);
        return false;
    }
    Py_ssize_t value = PyNumber_AsSsize_t(object, NULL); /* clips on overflow */
    if (value == -1 && PyErr_Occurred()) return false;
    if (value < MIN_BITS || value > MAX_BITS) {
        PyErr_Format(PyExc_ValueError, "bits must be from %d to %d, not %S", MIN_BITS, MAX_BITS,
                     object);
        return false;
    }
    *bits = (int)value;
    return true;
}

/* A view that was zeroed may be released whether or not this succeeded. */
static bool to_span(PyObject *object, Py_buffer *view, span *out) {
    if (PyObject_GetBuffer(object, view, PyBUF_SIMPLE) < 0) return false;
    *out = (span){view->buf, (size_t)view->len};
    return true;
}

static bool check_size(const char *name, span bytes, int wanted) {
    if (bytes.size == (size_t)wanted) return true;
    PyErr_Format(PyExc_ValueError, "%s must be %d bytes, not %zu", name, wanted, bytes.size);
    return false;
}

static bool to_poly(PyObject *integer, int bits, poly *out) {
    PyObject *bytes = PyObject_CallMethod((PyObject *)&PyLong_Type, "to_bytes", "Ois", integer,
                                          MAX_BITS / 8, "little");
    if (!bytes) return false;
    *out = read_poly((span){(const uint8_t *)PyBytes_AsString(bytes), MAX_BITS / 8}, 0, bits);
    Py_DECREF(bytes);
    return true;
}

static PyObject *from_poly(poly value) {
    return PyObject_CallMethod((PyObject *)&PyLong_Type, "from_bytes", "y#s",
                               (const char *)value.word, (Py_ssize_t)sizeof value.word, "little");
}

/* The buffers of a message, held so that they stay in place while the GIL is released. */
typedef struct {
    message text;
    size_t size;
    Py_buffer *views, inline_views[INLINE_PARTS];
    span *spans, inline_spans[INLINE_PARTS];
} held_parts;

static void release_parts(held_parts *held) {
    for (size_t i = 0; i < held->text.count; i++) PyBuffer_Release(&held->views[i]);
    if (held->views != held->inline_views) {
        PyMem_Free(held->views);
        PyMem_Free(held->spans);
    }
}

/* Holds the parts of the signed bytes. After success the caller must release them. */
static bool hold_parts(PyObject *parts, held_parts *held) {
    if (!PyTuple_Check(parts)) {
        PyErr_SetString(PyExc_TypeError, "parts must be a tuple of bytes");
        return false;
    }
    Py_ssize_t count = PyTuple_Size(parts);
    bool fits = count <= INLINE_PARTS;
    held->views = fits ? held->inline_views : PyMem_Calloc(count, sizeof(Py_buffer));
    held->spans = fits ? held->inline_spans : PyMem_Calloc(count, sizeof(span));
    held->text = (message){held->spans, 0, MARKER};
    held->size = 0;
    bool ok = held->views && held->spans;
    if (!ok) PyErr_NoMemory();
    for (Py_ssize_t i = 0; ok && i < count; i++) {
        ok = to_span(PyTuple_GetItem(parts, i), &held->views[i], &held->spans[i]);
        if (ok) held->text.count++, held->size += held->spans[i].size;
    }
    if (!ok) release_parts(held);
    return ok;
}

static PyThreadState *release_gil_for(size_t size) {
    return size >= RELEASE_GIL_BYTES ? PyEval_SaveThread() : NULL;
}

static void retake_gil(PyThreadState *state) {
    if (state) PyEval_RestoreThread(state);
}
