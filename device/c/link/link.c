#include "link.h"

#ifdef BW_MICROPYTHON
#define RUNTIME BW_LINK_RUNTIME_MICROPYTHON
#else
#define RUNTIME BW_LINK_RUNTIME_C
#endif

#define HEADER BW_LINK_HEADER_BYTES
#define GREETING_BYTES 48
#define START_BYTES 17
#define BLOCK_BYTES (6 * BW_BLOCK_TICKS)

/* Volatile, so that the compiler does not turn the loop into a call to the C library. */
static void clear(void *object, size_t size) {
    volatile uint8_t *bytes = object;

    while (size--) {
        *bytes++ = 0;
    }
}

static int drain(bw_link *link) {
    return bw_outbox_drain(&link->outbox, link->board->write_byte, link->board->user);
}

/* Sends the body that lies between frame + HEADER and `end`. A stream frame that is dropped still
 * takes its number, which is how the host sees the gap. */
static void send_frame(bw_link *link, uint8_t kind, uint8_t *frame, const uint8_t *end) {
    uint8_t size = (uint8_t)(end - frame);

    frame[0] = kind;
    frame[1] = link->stream;
    bw_put16(frame + 2, link->number);
    if (kind >= BW_LINK_SIGNAL) {
        link->number++;
    }
    do {
        drain(link);
    } while (!bw_outbox_put(&link->outbox, frame, size) && link->mode == BW_LINK_MODE_REPLAY);
}

static uint8_t *put_values(uint8_t *at, const int16_t *values, uint8_t count) {
    while (count--) {
        at = bw_put16(at, (uint16_t)*values++);
    }
    return at;
}

static uint8_t *put_limits(uint8_t *at, const bw_limits *limits) {
    at = bw_put16(at, limits->bradycardia_bpm);
    at = bw_put16(at, limits->tachycardia_bpm);
    at = bw_put16(at, limits->sustain_ms);
    at = bw_put16(at, limits->pause_ms);
    at = bw_put16(at, limits->asystole_ms);
    at = bw_put16(at, limits->vt_beats);
    return bw_put16(at, limits->vt_bpm);
}

static void get_limits(const uint8_t *at, bw_limits *limits) {
    limits->bradycardia_bpm = bw_get16(at);
    limits->tachycardia_bpm = bw_get16(at + 2);
    limits->sustain_ms = bw_get16(at + 4);
    limits->pause_ms = bw_get16(at + 6);
    limits->asystole_ms = bw_get16(at + 8);
    limits->vt_beats = bw_get16(at + 10);
    limits->vt_bpm = bw_get16(at + 12);
}

static void greet(bw_link *link) {
    const bw_board *board = link->board;
    const char *name = board->name;
    uint8_t frame[HEADER + GREETING_BYTES + BW_LINK_NAME_BYTES], *at = frame + HEADER;

    *at++ = BW_LINK_VERSION;
    *at++ = RUNTIME;
    at = bw_put16(at, BW_PIPELINE_VERSION);
    *at++ = BW_FEATURE_COUNT;
    *at++ = (uint8_t)link->model_status;
    at = bw_put32(at, link->model.hash);
    at = bw_put16(at, link->hello);
    at = bw_put16(at, link->inbox.capacity);
    at = bw_put16(at, board->window_bytes ? board->window_bytes : (uint16_t)BW_LINK_SMALL_WINDOW);
    at = bw_put32(at, board->store && link->load_model ? board->store->capacity : 0);
    at = bw_put32(at, board->read_sample ? board->rate_millihertz : 0);
    at = bw_put16(at, board->counts_per_mv);
    *at++ = link->mode;
    *at++ = link->send;
    at = bw_put16(at, link->step);
    at = put_limits(at, &link->limits);
    at = bw_put32(at, link->samples);
    while (name && *name && at < frame + sizeof frame) {
        *at++ = (uint8_t)*name++;
    }
    send_frame(link, BW_LINK_GREETING, frame, at);
}

static void on_beat(void *user, const bw_beat *beat) {
    bw_link *link = user;
    uint8_t frame[HEADER + 5 + 2 * BW_LABEL_COUNT + BW_FEATURE_COUNT];
    uint8_t *at = bw_put32(frame + HEADER, beat->position), i;

    if (link->send & BW_LINK_SEND_DETAIL) {
        at = put_values(at, beat->scores, BW_LABEL_COUNT);
        *at++ = beat->label;
        for (i = 0; i < BW_FEATURE_COUNT; i++) {
            *at++ = (uint8_t)beat->features[i];
        }
        send_frame(link, BW_LINK_BEAT, frame, at);
    } else {
        *at++ = beat->label;
        send_frame(link, BW_LINK_SHORT_BEAT, frame, at);
    }
}

static void on_event(void *user, const bw_event *event) {
    uint8_t frame[HEADER + 6], *at = bw_put32(frame + HEADER, event->position);

    *at++ = event->kind;
    *at++ = event->active;
    send_frame(user, BW_LINK_EVENT, frame, at);
}

static void on_vitals(void *user, const bw_vitals *vitals) {
    uint8_t frame[HEADER + 7], *at = bw_put32(frame + HEADER, vitals->position);

    at = bw_put16(at, vitals->heart_rate);
    *at++ = vitals->quality;
    send_frame(user, BW_LINK_VITALS, frame, at);
}

static void on_block(void *user, const bw_block *block) {
    bw_link *link = user;
    uint8_t frame[HEADER + BLOCK_BYTES], *at = frame + HEADER, i;

    at = put_values(at, block->resampled, BW_BLOCK_TICKS);
    at = put_values(at, block->filtered, BW_BLOCK_TICKS);
    for (i = 0; i < BW_BLOCK_TICKS / 2; i++) {
        at = bw_put32(at, (uint32_t)block->envelope[i]);
    }
    if (link->send & BW_LINK_SEND_CHECKS) {
        link->block_crc = bw_crc32(link->block_crc, frame + HEADER, BLOCK_BYTES);
    }
    if (link->send & BW_LINK_SEND_BLOCKS) {
        send_frame(link, BW_LINK_BLOCK, frame, at);
    }
}

/* Reports the gathered samples exactly as the pipeline is about to get them. */
static void report_signal(bw_link *link) {
    uint8_t frame[HEADER + 4 + 2 * BW_LINK_SIGNAL_SAMPLES];
    uint8_t *values = bw_put32(frame + HEADER, link->samples);
    uint8_t *end = put_values(values, link->signal, link->signal_count);

    if (link->send & BW_LINK_SEND_CHECKS) {
        link->input_crc = bw_crc32(link->input_crc, values, (size_t)(end - values));
    }
    if (link->send & BW_LINK_SEND_SIGNAL) {
        send_frame(link, BW_LINK_SIGNAL, frame, end);
    }
}

static void push_signal(bw_link *link) {
    if (link->signal_count) {
        report_signal(link);
        bw_push(&link->pipeline, link->signal, link->signal_count);
        link->samples += link->signal_count;
        link->signal_count = 0;
    }
}

static void gather(bw_link *link, int16_t sample) {
    link->signal[link->signal_count++] = sample;
    if (link->signal_count == BW_LINK_SIGNAL_SAMPLES) {
        push_signal(link);
    }
}

/* BW_STEP in integers: twice the quotient of half the numerator, which fits 32 bits. */
static uint16_t adc_step(uint32_t millihertz) {
    const uint32_t half = (uint32_t)BW_TICK_HZ * 32768u * 500u;

    if (millihertz < BW_LOWEST_RATE_HZ * 1000ul || millihertz > BW_HIGHEST_RATE_HZ * 1000ul) {
        return 0;
    }
    return (uint16_t)(half / millihertz * 2 +
                      (half % millihertz * 4 + millihertz) / (2 * millihertz));
}

static int start(bw_link *link, uint8_t mode, uint8_t stream) {
    bw_sink sink;
    int status = link->model_status;

    /* One by one, since an initialiser holds addresses, which a native module cannot. */
    sink.beat = on_beat;
    sink.event = on_event;
    sink.vitals = on_vitals;
    sink.block = link->send & (BW_LINK_SEND_BLOCKS | BW_LINK_SEND_CHECKS) ? on_block : NULL;
    sink.user = link;
    if (mode == BW_LINK_MODE_TELEMETRY) {
        link->step = adc_step(link->board->rate_millihertz);
    }
    if (status == BW_OK) {
        const bw_limits *limits = link->limits.bradycardia_bpm ? &link->limits : NULL;
        status = bw_init(&link->pipeline, &link->model, link->step, limits, &sink);
    }
    if (status != BW_OK) {
        clear(&link->limits, sizeof link->limits);
    }
    link->mode = status == BW_OK ? mode : (uint8_t)BW_LINK_MODE_IDLE;
    link->stream = stream;
    link->number = 0;
    link->signal_count = 0;
    link->samples = link->input_crc = link->block_crc = 0;
    greet(link);
    return status;
}

/* The stream that a board runs when no host has asked for another. */
static int start_own(bw_link *link, uint8_t stream) {
    const bw_board *board = link->board;

    if (!board->read_sample) {
        link->mode = BW_LINK_MODE_IDLE;
        greet(link);
        return link->model_status;
    }
    link->send = board->events_only ? (uint8_t)0 : (uint8_t)BW_LINK_SEND_SIGNAL;
    clear(&link->limits, sizeof link->limits);
    if (board->limits) {
        link->limits = *board->limits;
    }
    return start(link, BW_LINK_MODE_TELEMETRY, stream);
}

static int start_requested(bw_link *link, uint8_t mode, const uint8_t *frame, uint16_t size) {
    const uint8_t *body = frame + HEADER;

    if (size != START_BYTES) {
        return BW_LINK_BAD_REQUEST;
    }
    if (mode == BW_LINK_MODE_TELEMETRY && !link->board->read_sample) {
        return BW_LINK_NO_ADC;
    }
    link->send = body[0];
    link->step = bw_get16(body + 1);
    get_limits(body + 3, &link->limits);
    return start(link, mode, frame[1]);
}

static int replay_samples(bw_link *link, const uint8_t *body, uint16_t size) {
    if (link->mode != BW_LINK_MODE_REPLAY || size % 2) {
        return BW_LINK_BAD_REQUEST;
    }
    for (; size; size = (uint16_t)(size - 2), body += 2) {
        gather(link, (int16_t)bw_get16(body));
    }
    push_signal(link);
    return BW_OK;
}

static int stop(bw_link *link) {
    uint8_t frame[HEADER + 13], *at;
    int verdict;

    if (link->mode != BW_LINK_MODE_IDLE) {
        link->mode = BW_LINK_MODE_REPLAY; /* sampling is over, so the last frames can wait */
        push_signal(link);
        bw_flush(&link->pipeline);
        at = bw_put32(frame + HEADER, link->samples);
        at = bw_put32(bw_put32(at, link->input_crc), link->block_crc);
        verdict = bw_verdict(&link->pipeline);
        if (verdict != BW_NO_VERDICT) {
            *at++ = (uint8_t)verdict;
        }
        send_frame(link, BW_LINK_END, frame, at);
        link->mode = BW_LINK_MODE_IDLE;
    }
    return BW_OK;
}

static int commit_model(bw_link *link) {
    const bw_board *board = link->board;
    uint32_t size = link->upload_size;
    const uint8_t *data;
    bw_model model;
    int status;

    link->upload_size = 0;
    if (size == 0 || link->uploaded != size) {
        return BW_ERR_TRUNCATED;
    }
    data = board->store->read(board->user);
    status = data ? link->load_model(&model, data, (size_t)size) : BW_LINK_STORAGE_FAILED;
    if (status != BW_OK) {
        return status;
    }
    if (board->store->keep(board->user, size)) {
        return BW_LINK_STORAGE_FAILED;
    }
    link->model = model;
    link->model_status = BW_OK;
    if (link->mode == BW_LINK_MODE_TELEMETRY) {
        return start(link, link->mode, (uint8_t)(link->stream + 1));
    }
    return start_own(link, (uint8_t)(link->stream + 1));
}

static int receive_model(bw_link *link, uint8_t kind, const uint8_t *body, uint16_t size) {
    const bw_model_store *store = link->board->store;

    if (!store || !link->load_model) {
        return BW_LINK_UNSUPPORTED;
    }
    if (kind == BW_LINK_MODEL_COMMIT) {
        return commit_model(link);
    }
    if (kind == BW_LINK_MODEL_BEGIN) {
        link->upload_size = link->uploaded = 0;
        if (size != 4) {
            return BW_LINK_BAD_REQUEST;
        }
        if (bw_get32(body) > store->capacity) {
            return BW_LINK_NO_ROOM;
        }
        link->upload_size = bw_get32(body);
        return BW_OK;
    }
    if (size == 0 || link->uploaded + size > link->upload_size) {
        return BW_LINK_BAD_REQUEST;
    }
    if (store->write(link->board->user, link->uploaded, body, size)) {
        link->upload_size = 0;
        return BW_LINK_STORAGE_FAILED;
    }
    link->uploaded += size;
    return BW_OK;
}

static int carry_out(bw_link *link, const uint8_t *frame, uint16_t size) {
    switch (frame[0]) {
    case BW_LINK_REPLAY: return start_requested(link, BW_LINK_MODE_REPLAY, frame, size);
    case BW_LINK_TELEMETRY: return start_requested(link, BW_LINK_MODE_TELEMETRY, frame, size);
    case BW_LINK_SAMPLES: return replay_samples(link, frame + HEADER, size);
    case BW_LINK_STOP: return stop(link);
    case BW_LINK_MODEL_BEGIN:
    case BW_LINK_MODEL_DATA:
    case BW_LINK_MODEL_COMMIT: return receive_model(link, frame[0], frame + HEADER, size);
#ifdef BW_MICROPYTHON
    case BW_LINK_EXIT: link->leaving = 1; return BW_OK;
#endif
    default: return BW_LINK_UNSUPPORTED;
    }
}

static void acknowledge(bw_link *link, uint8_t kind) {
    uint8_t frame[HEADER + 3], *at = bw_put16(frame + HEADER, link->request);

    *at++ = (uint8_t)link->request_status;
    send_frame(link, kind, frame, at);
}

static void receive(bw_link *link, const uint8_t *frame, uint16_t size) {
    uint16_t number = bw_get16(frame + 2), ahead = (uint16_t)(number - link->request);

    if (frame[0] >= BW_LINK_GREETING) {
        return; /* our own frame, echoed by a terminal */
    }
    if (frame[0] == BW_LINK_HELLO) {
        link->hello = link->request = number;
        link->request_status = BW_OK;
        greet(link);
    } else if (!link->hello) {
        greet(link);
    } else if (ahead > 1 && ahead < 0x8000u) {
        acknowledge(link, BW_LINK_RESEND);
    } else {
        /* After a refusal nothing is done until the next HELLO, so no ACK can hide it. */
        if (ahead == 1 && link->request_status == BW_OK) {
            link->request = number;
            link->request_status = (int8_t)carry_out(link, frame, (uint16_t)(size - HEADER));
        }
        acknowledge(link, BW_LINK_ACK);
    }
}

static void open_link(bw_link *link, const bw_board *board) {
    clear(link, sizeof *link);
    link->board = board;
    link->inbox.data = board->frame ? board->frame : link->small_frame;
    link->inbox.capacity = board->frame ? board->frame_bytes : (uint16_t)sizeof link->small_frame;
}

int bw_link_init(bw_link *link, const bw_board *board, const uint8_t *model, size_t size) {
    open_link(link, board);
    link->load_model = bw_model_load;
    link->model_status = (int8_t)bw_model_load(&link->model, model, size);
    return start_own(link, 0);
}

int bw_link_init_fixed(bw_link *link, const bw_board *board, const bw_model *model) {
    open_link(link, board);
    link->model = *model;
    return start_own(link, 0);
}

/* Reads up to the end of one frame, so that a chattering line cannot starve the sampling. */
static int poll_host(bw_link *link) {
    const bw_board *board = link->board;
    uint16_t count = 0;
    int byte, size = BW_FRAME_INCOMPLETE;

    while (size == BW_FRAME_INCOMPLETE && count < link->inbox.capacity &&
           (byte = board->read_byte(board->user)) >= 0) {
        size = bw_inbox_feed(&link->inbox, (uint8_t)byte);
        count++;
    }
    if (size > 0) {
#ifdef BW_MICROPYTHON
        link->received = 1;
#endif
        receive(link, link->inbox.data, (uint16_t)size);
    } else if (size == BW_FRAME_DAMAGED && link->mode == BW_LINK_MODE_REPLAY) {
        acknowledge(link, BW_LINK_RESEND);
    }
    return count > 0;
}

static int poll_adc(bw_link *link) {
    const bw_board *board = link->board;
    uint8_t count = 0;
    int16_t sample;

    while (board->read_sample && count < BW_LINK_SIGNAL_SAMPLES &&
           board->read_sample(board->user, &sample)) {
        count++;
        if (link->mode == BW_LINK_MODE_TELEMETRY) {
            gather(link, sample);
            if (link->signal_count == 0 && link->samples % BW_LINK_GREETING_SAMPLES == 0) {
                greet(link);
            }
        }
    }
    return count > 0;
}

int bw_link_poll(bw_link *link) {
    int busy = poll_host(link);

    busy |= poll_adc(link);
    return !drain(link) || busy;
}
