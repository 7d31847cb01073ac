/* The C runtime as a Python extension. native.py is its only caller. */
#define PY_SSIZE_T_CLEAN
#include <Python.h>
#include <stdlib.h>
#include <string.h>

#include "rhythm_networks.h"
#include "stages.h"

enum { BEATS, EVENTS, VITALS, BLOCKS, PEAKS, STEPS, KINDS };

typedef struct {
    char *bytes;
    size_t size, capacity;
} records;

typedef struct {
    bw_pipeline pipeline;
    bw_model model;
    records out[KINDS];
    int out_of_memory, keep_inputs;
    uint8_t model_file[];
} stream;

static void append(stream *s, int kind, const void *data, size_t size) {
    records *r = &s->out[kind];
    if (r->size + size > r->capacity) {
        char *grown = realloc(r->bytes, 2 * r->capacity + 4096);
        if (!grown) {
            s->out_of_memory = 1;
            return;
        }
        r->bytes = grown;
        r->capacity = 2 * r->capacity + 4096;
    }
    memcpy(r->bytes + r->size, data, size);
    r->size += size;
}

/* Records are packed as the dtypes in reference/results.py. */
static void append_position(stream *s, int kind, uint32_t position) {
    int64_t wide = position;
    append(s, kind, &wide, sizeof wide);
}

static void on_beat(void *s, const bw_beat *beat) {
    append_position(s, BEATS, beat->position);
    append(s, BEATS, &beat->label, 1);
    append(s, BEATS, beat->scores, sizeof beat->scores);
    append(s, BEATS, beat->features, sizeof beat->features);
}

static void on_event(void *s, const bw_event *event) {
    append_position(s, EVENTS, event->position);
    append(s, EVENTS, &event->kind, 1);
    append(s, EVENTS, &event->active, 1);
}

static void on_vitals(void *s, const bw_vitals *vitals) {
    append_position(s, VITALS, vitals->position);
    append(s, VITALS, &vitals->heart_rate, 2);
    append(s, VITALS, &vitals->quality, 1);
}

static void on_block(void *s, const bw_block *block) {
    append(s, BLOCKS, block->resampled, 2 * BW_BLOCK_TICKS);
    append(s, BLOCKS, block->filtered, 2 * BW_BLOCK_TICKS);
    append(s, BLOCKS, block->envelope, 2 * BW_BLOCK_TICKS);
}

void bw_training_peak(const bw_pipeline *p, const bw_peak *peak) {
    stream *s = p->sink.user;
    if (!s->keep_inputs) return;
    append_position(s, PEAKS,
                    4 * (p->now - (uint32_t)peak->age - BW_LOWPASS_DELAY) & BW_POSITION_MASK);
    append(s, PEAKS, &peak->score, sizeof peak->score);
    append(s, PEAKS, peak->cues, sizeof peak->cues);
}

/* A step's record has the features, the label and the cues. */
void bw_training_step(const bw_pipeline *p, unsigned network) {
    stream *s = p->sink.user;
    const uint8_t is_beat = network == BW_BEAT_NETWORK;
    int16_t features[BW_FEATURE_COUNT];
    unsigned i;
    if (!s->keep_inputs) return;
    for (i = 0; i < BW_FEATURE_COUNT; i++) features[i] = BW_FEATURE_SCALE * p->pending.features[i];
    append_position(s, STEPS, is_beat ? p->pending.position : 4 * p->now & BW_POSITION_MASK);
    append(s, STEPS, &is_beat, 1);
    append(s, STEPS, features, sizeof features);
    append(s, STEPS, p->rhythm.inputs, 2 * BW_BEAT_STATE_AT);
    append(s, STEPS, p->rhythm.inputs + BW_CUES_AT, 2 * BW_RHYTHM_CUE_COUNT);
}

static void release(PyObject *capsule) {
    stream *s = PyCapsule_GetPointer(capsule, NULL);
    int kind;
    for (kind = 0; kind < KINDS; kind++) free(s->out[kind].bytes);
    free(s);
}

static PyObject *start(PyObject *self, PyObject *args) {
    const char *file;
    Py_ssize_t size;
    unsigned short step;
    int trace, keep_inputs, error;
    bw_limits l;
    bw_sink sink = {on_beat, on_event, on_vitals, NULL, NULL};
    stream *s;
    (void)self;
    if (!PyArg_ParseTuple(args, "y#H(HHHHHHH)pp", &file, &size, &step, &l.bradycardia_bpm,
                          &l.tachycardia_bpm, &l.sustain_ms, &l.pause_ms, &l.asystole_ms,
                          &l.vt_beats, &l.vt_bpm, &trace, &keep_inputs)) {
        return NULL;
    }
    s = calloc(1, sizeof *s + (size_t)size);
    if (!s) return PyErr_NoMemory();
    memcpy(s->model_file, file, (size_t)size);
    s->keep_inputs = keep_inputs;
    sink.user = s;
    sink.block = trace ? on_block : NULL;
    error = bw_model_load(&s->model, s->model_file, (size_t)size);
    if (!error) error = bw_init(&s->pipeline, &s->model, step, &l, &sink);
    if (error) {
        free(s);
        PyErr_SetString(PyExc_ValueError, bw_error_text(error));
        return NULL;
    }
    return PyCapsule_New(s, NULL, release);
}

static PyObject *take_records(stream *s) {
    PyObject *all;
    int kind;
    if (s->out_of_memory) return PyErr_NoMemory();
    all = PyTuple_New(KINDS);
    for (kind = 0; all && kind < KINDS; kind++) {
        PyObject *bytes =
            PyByteArray_FromStringAndSize(s->out[kind].bytes, (Py_ssize_t)s->out[kind].size);
        if (!bytes || PyTuple_SetItem(all, kind, bytes)) Py_CLEAR(all);
        s->out[kind].size = 0;
    }
    return all;
}

static PyObject *push(PyObject *self, PyObject *args) {
    PyObject *capsule;
    Py_buffer samples;
    stream *s;
    (void)self;
    if (!PyArg_ParseTuple(args, "Oy*", &capsule, &samples)) return NULL;
    s = PyCapsule_GetPointer(capsule, NULL);
    if (s) {
        Py_BEGIN_ALLOW_THREADS bw_push(&s->pipeline, samples.buf, (size_t)samples.len / 2);
        Py_END_ALLOW_THREADS
    }
    PyBuffer_Release(&samples);
    return s ? take_records(s) : NULL;
}

static PyObject *flush(PyObject *self, PyObject *capsule) {
    stream *s = PyCapsule_GetPointer(capsule, NULL);
    (void)self;
    if (!s) return NULL;
    bw_flush(&s->pipeline);
    return take_records(s);
}

static PyObject *verdict(PyObject *self, PyObject *capsule) {
    stream *s = PyCapsule_GetPointer(capsule, NULL);
    (void)self;
    return s ? PyLong_FromLong(bw_verdict(&s->pipeline)) : NULL;
}

static PyMethodDef functions[] = {
    {"start", start, METH_VARARGS, "start(model_file, step, limits, trace, keep_inputs) -> stream"},
    {"push", push, METH_VARARGS, "push(stream, samples) -> records"},
    {"flush", flush, METH_O, "flush(stream) -> records"},
    {"verdict", verdict, METH_O, "verdict(stream) -> its index, or -1"},
    {NULL, NULL, 0, NULL},
};

static struct PyModuleDef module = {
    PyModuleDef_HEAD_INIT, "_native", NULL, -1, functions, NULL, NULL, NULL, NULL,
};

PyMODINIT_FUNC PyInit__native(void) { return PyModule_Create(&module); }
