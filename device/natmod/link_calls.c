/* What link.py calls: the C link, with a Python board behind its hooks. */
#include "link.h"
#include "runtime.h"

/* As in device/micropython/link, which says how keys are told from frames. */
#define CTRL_C 3u
#define RETURN 13u
#define NO_KEYS 0xffffu
#define PAUSE_MS 30
#define LONG_PAUSE_MS 250
#define TICKS_MASK 0x3fffffff

/* The arguments of link_open, and the numbers in its SETTINGS. */
enum {
    STATE,
    SETTINGS,
    NAME,
    LIMITS,
    MODEL,
    FRAME,
    CHUNK,
    READ,
    WRITE,
    SAMPLE,
    WAIT,
    CLOCK,
    STORE
};
enum { RATE, GAIN, EVENTS_ONLY, WINDOW, CAPACITY, CONSOLE, MODEL_STATUS };
enum { STORE_WRITE, STORE_READ, STORE_KEEP };
enum { IDLE, BUSY, LEAVING };

typedef struct {
    bw_link link;
    bw_board board;
    bw_model_store store;
    object given[STORE + 1];
    const uint8_t *chunk;
    int at, end, may_read; /* in the chunk; the board is asked once a poll */
    int written;           /* bytes at the outbox's tail that the board has already taken */
    unsigned console, keys, samples_read;
    intptr_t heard_ms;
} link_state;

const size_t link_bytes = sizeof(link_state);

static int count_from(object result) { return result == NONE ? 0 : (int)to_int(result); }

static intptr_t now_ms(const link_state *state) {
    return to_int(call(state->given[CLOCK], 0, NULL));
}

static void on_silence(link_state *state) {
    const bw_link *link = &state->link;
    const int in_earnest = link->mode == BW_LINK_MODE_REPLAY || link->upload_size;
    if (state->keys == (CTRL_C << 8 | CTRL_C) || state->keys == (RETURN << 8 | CTRL_C)) {
        if (state->console) state->link.leaving = 1;
    } else if (state->keys && state->keys != CTRL_C &&
               ((now_ms(state) - state->heard_ms) & TICKS_MASK) >
                   (in_earnest ? LONG_PAUSE_MS : PAUSE_MS)) {
        state->keys = 0;
    }
}

static int read_byte(void *user) {
    link_state *state = user;
    unsigned key;
    if (state->at == state->end) {
        if (!state->may_read) return -1;
        state->at = state->end = state->may_read = 0;
        state->end = count_from(call(state->given[READ], 1, state->given + CHUNK));
        if (!state->end) return on_silence(state), -1;
        state->heard_ms = now_ms(state);
    }
    key = state->chunk[state->at];
    if (state->keys == CTRL_C && key == RETURN) state->keys = 0;
    state->keys = state->keys > 255 ? NO_KEYS : state->keys << 8 | (key ? key : 255);
    return state->chunk[state->at++];
}

/* The board gets all that lies in one piece behind `byte`, straight from the outbox. */
static int write_byte(void *user, uint8_t byte) {
    link_state *state = user;
    (void)byte;
    if (!state->written) {
        const bw_outbox *outbox = &state->link.outbox;
        const unsigned start = outbox->tail % BW_OUTBOX_BYTES, rest = BW_OUTBOX_BYTES - start;
        const unsigned queued = (uint16_t)(outbox->head - outbox->tail);
        object arguments[3];
        arguments[0] = state->given[STATE];
        arguments[1] = from_int(outbox->data + start - (const uint8_t *)state);
        arguments[2] = from_int((intptr_t)(queued < rest ? queued : rest));
        state->written = count_from(call(state->given[WRITE], 3, arguments));
    }
    if (state->written) return state->written--, 1;
    if (state->link.mode == BW_LINK_MODE_REPLAY) call(state->given[WAIT], 0, NULL);
    return 0;
}

static int read_sample(void *user, int16_t *sample) {
    link_state *state = user;
    const object result = call(state->given[SAMPLE], 0, NULL);
    if (result == NONE) return 0;
    state->samples_read++;
    *sample = (int16_t)to_int(result);
    return 1;
}

static object ask_store(const link_state *state, int what, uint32_t offset, size_t size) {
    object arguments[3];
    arguments[0] = from_int(what);
    arguments[1] = from_int((intptr_t)offset);
    arguments[2] = from_int((intptr_t)size);
    return call(state->given[STORE], 3, arguments);
}

static int store_write(void *user, uint32_t offset, const uint8_t *data, size_t size) {
    (void)data; /* Python has the frame that it lies in */
    return ask_store(user, STORE_WRITE, offset, size) == NONE;
}

static const uint8_t *store_read(void *user) {
    const link_state *state = user;
    const object data = ask_store(state, STORE_READ, 0, 0);
    if (data == NONE || to_buffer(data, TO_READ).size != state->link.uploaded) return NULL;
    return to_buffer(data, TO_READ).bytes;
}

static int store_keep(void *user, uint32_t size) {
    return ask_store(user, STORE_KEEP, 0, size) == NONE;
}

object link_open(size_t count, const object *arguments) {
    link_state *state = to_buffer(arguments[STATE], TO_WRITE).bytes;
    const uint32_t *settings = to_buffer(arguments[SETTINGS], TO_READ).bytes;
    const buffer model = to_buffer(arguments[MODEL], TO_READ);
    const buffer frame = to_buffer(arguments[FRAME], TO_WRITE);
    bw_board *board = &state->board;
    while (count--) state->given[count] = arguments[count];
    state->chunk = to_buffer(arguments[CHUNK], TO_WRITE).bytes;
    state->console = settings[CONSOLE];
    state->store.capacity = settings[CAPACITY];
    state->store.write = store_write;
    state->store.read = store_read;
    state->store.keep = store_keep;
    board->read_byte = read_byte;
    board->write_byte = write_byte;
    board->read_sample = settings[RATE] ? read_sample : NULL;
    board->user = state;
    board->name = to_buffer(arguments[NAME], TO_READ).bytes;
    board->rate_millihertz = settings[RATE];
    board->counts_per_mv = (uint16_t)settings[GAIN];
    board->events_only = (uint8_t)settings[EVENTS_ONLY];
    board->limits = to_buffer(arguments[LIMITS], TO_READ).bytes;
    board->window_bytes = (uint16_t)settings[WINDOW];
    board->frame_bytes = (uint16_t)frame.size;
    board->frame = frame.bytes;
    board->store = &state->store;
    bw_link_init(&state->link, board, model.bytes, model.size);
    if (settings[MODEL_STATUS]) state->link.model_status = (int8_t)settings[MODEL_STATUS];
    return NONE;
}

object link_poll(size_t count, const object *arguments) {
    link_state *state = to_buffer(arguments[0], TO_WRITE).bytes;
    const bw_link *link = &state->link;
    const int at = state->at;
    int busy;
    (void)count;
    state->may_read = 1;
    state->samples_read = 0;
    state->link.received = 0;
    bw_link_poll(&state->link);
    if (link->received) state->keys = 0;
    /* Output that the host does not take is no reason to keep the processor busy, and samples
     * are one only if there were more than a poll takes. */
    busy = state->may_read ? state->at != at : state->end;
    busy |= state->samples_read == BW_LINK_SIGNAL_SAMPLES;
    return from_int(link->leaving ? LEAVING : busy ? BUSY : IDLE);
}

object link_drain(size_t count, const object *arguments) {
    link_state *state = to_buffer(arguments[0], TO_WRITE).bytes;
    (void)count;
    return from_int(bw_outbox_drain(&state->link.outbox, write_byte, state));
}
