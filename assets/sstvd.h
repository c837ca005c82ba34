/* sstvd: slow-scan television from audio, or from the IQ of a narrow-FM signal. MIT or Apache-2.0.
 *
 * A function that can fail returns a negative SSTVD_ERROR_ code, and sstvd_error_message() then says why. A null pointer is
 * such an error, unless it is said to be allowed. The library keeps none of your pointers after a call.
 * Use each decoder from one thread at a time. Later versions may add event types, and fields at the end of sstvd_event. */
#ifndef SSTVD_H
#define SSTVD_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

enum {
    SSTVD_OK = 0,
    SSTVD_ERROR_NULL = -1,
    SSTVD_ERROR_ARGUMENT = -2,
    SSTVD_ERROR_STATE = -3,   /* The call is not allowed now, and has changed nothing. */
    SSTVD_ERROR_INTERNAL = -4 /* A bug in sstvd. The decoder has been reset. */
};

enum { SSTVD_EVENT_START = 1, SSTVD_EVENT_ROWS = 2, SSTVD_EVENT_PICTURE = 3, SSTVD_EVENT_WITHDRAWN = 4 };

typedef struct sstvd_decoder sstvd_decoder;

/* The library owns every mode and its text, for as long as it is loaded. */
typedef struct sstvd_mode {
    const char *slug; /* "pd120" */
    const char *name; /* "PD120" */
    uint32_t width, height;
    double seconds;
} sstvd_mode;

/* For each picture there is a START, any number of ROWS for a preview, and the finished PICTURE. Very rarely WITHDRAWN comes
 * in place of that, with no rows: the signal had no header, and has turned out to be no picture. The decoder owns the event and
 * all that it points to, until the next sstvd_next_event, sstvd_next_picture, sstvd_reset or sstvd_free on that decoder. */
typedef struct sstvd_event {
    int32_t type;
    uint32_t first_row, rows;  /* Which rows rgb holds: none for START, and all for PICTURE. */
    uint32_t rows_received;    /* PICTURE: the others are mid-grey. */
    const sstvd_mode *mode;
    const uint8_t *rgb;        /* rows * mode->width * 3 bytes, or null for START. */
    const char *callsign;      /* PICTURE: the sender's FSK ID, or null. It is text from the air. */
    double start_seconds;      /* When the picture began, from the start of the input. */
    double snr_db;             /* PICTURE: in 2.5 kHz of audio. */
} sstvd_event;

typedef struct sstvd_tuning {
    double rate_hz;      /* 16e3 to 20e6 samples a second. */
    double frequency_hz; /* The transmitter's. It is followed up to 124 ppm away. */
    double center_hz;    /* The middle of the samples' band. */
} sstvd_tuning;

/* Each sets *decoder to a decoder that you own and must give to sstvd_free, or to null after an error. */
int sstvd_create_audio(double rate_hz, sstvd_decoder **decoder); /* Mono, 6e3 to 768e3 samples a second. */
int sstvd_create_iq(const sstvd_tuning *tuning, sstvd_decoder **decoder);
void sstvd_free(sstvd_decoder *decoder); /* Null is allowed. */

/* Set these before the first samples, or after sstvd_reset. */
int sstvd_set_mode_hint(sstvd_decoder *decoder, const char *slug); /* The mode to look for with no header; null for any. */
int sstvd_set_headers(sstvd_decoder *decoder, int on);             /* On at first. Off goes by the lines' rhythm alone. */

/* Takes count values, of any level and cut anywhere. IQ is interleaved. It is refused while 16 pictures wait to be taken. */
int sstvd_feed(sstvd_decoder *decoder, const float *values, size_t count);
int sstvd_finish(sstvd_decoder *decoder); /* Ends the picture in progress, at the end of the input. */
int sstvd_reset(sstvd_decoder *decoder);  /* Drops that picture and every event, and sets the time to zero. */

/* Each returns 1 and sets *event, or 0 and sets it to null if none waits. The second passes over all but finished pictures. */
int sstvd_next_event(sstvd_decoder *decoder, const sstvd_event **event);
int sstvd_next_picture(sstvd_decoder *decoder, const sstvd_event **event);

/* The mode with this index from 0, or null past the last. */
const sstvd_mode *sstvd_mode_at(size_t index);

/* This thread's last error; never null. The library owns it, until the thread's next error or its end. */
const char *sstvd_error_message(void);

#ifdef __cplusplus
}
#endif
#endif
