/* Holds the C library to its header. Standard input is a Robot B/W 8 from N0CALL, as IQ in floats at 48 kHz. */
#undef NDEBUG
#include <assert.h>
#include <math.h>
#include <stdio.h>
#include <string.h>

#include <sstvd.h>

static float iq[2 * 48000 * 30];

static int says(const char *text) { return strstr(sstvd_error_message(), text) != NULL; }

static void bad_arguments_are_refused(void) {
    sstvd_decoder *decoder = (sstvd_decoder *)iq;
    const sstvd_event *event;
    assert(*sstvd_error_message() == 0);
    assert(sstvd_create_audio(48000, NULL) == SSTVD_ERROR_NULL && says("decoder is null"));
    assert(sstvd_create_audio(NAN, &decoder) == SSTVD_ERROR_ARGUMENT && says("sample rate") && !decoder);
    assert(sstvd_create_iq(NULL, &decoder) == SSTVD_ERROR_NULL && says("tuning"));
    assert(sstvd_create_iq(&(sstvd_tuning){48e3, 145.8e6, 100e6}, &decoder) == SSTVD_ERROR_ARGUMENT && says("not in these"));
    assert(sstvd_set_mode_hint(NULL, "pd120") == SSTVD_ERROR_NULL && sstvd_set_headers(NULL, 0) == SSTVD_ERROR_NULL);
    assert(sstvd_feed(NULL, iq, 1) == SSTVD_ERROR_NULL && sstvd_finish(NULL) == SSTVD_ERROR_NULL);
    assert(sstvd_reset(NULL) == SSTVD_ERROR_NULL && sstvd_next_event(NULL, &event) == SSTVD_ERROR_NULL);
    sstvd_free(NULL);

    assert(sstvd_create_audio(48000, &decoder) == SSTVD_OK);
    assert(sstvd_set_mode_hint(decoder, "pd\xff") == SSTVD_ERROR_ARGUMENT && says("no mode is called"));
    assert(sstvd_feed(decoder, NULL, 1) == SSTVD_ERROR_NULL && sstvd_feed(decoder, NULL, 0) == SSTVD_OK);
    assert(sstvd_feed(decoder, iq, (size_t)-1) == SSTVD_ERROR_ARGUMENT);
    assert(sstvd_next_picture(decoder, NULL) == SSTVD_ERROR_NULL && sstvd_next_event(decoder, &event) == 0 && !event);
    assert(sstvd_feed(decoder, (float[]){NAN, INFINITY}, 2) == SSTVD_OK && sstvd_set_headers(decoder, 0) == SSTVD_ERROR_STATE);
    assert(sstvd_reset(decoder) == SSTVD_OK && sstvd_set_headers(decoder, 0) == SSTVD_OK);
    sstvd_free(decoder);
}

static void events_come_in_order_and_options_hold(size_t count) {
    sstvd_decoder *decoder;
    const sstvd_event *event;
    assert(sstvd_create_iq(&(sstvd_tuning){.rate_hz = 48e3, .frequency_hz = 145.8e6, .center_hz = 145.8e6}, &decoder) == SSTVD_OK);
    assert(sstvd_feed(decoder, iq, count) == SSTVD_OK && sstvd_finish(decoder) == SSTVD_OK);
    assert(sstvd_next_event(decoder, &event) == 1 && event->type == SSTVD_EVENT_START && !event->rgb);
    uint32_t rows = 0;
    while (sstvd_next_event(decoder, &event) == 1 && event->type == SSTVD_EVENT_ROWS) {
        assert(event->first_row == rows && event->rgb);
        rows += event->rows;
    }
    assert(rows > 200 && event->type == SSTVD_EVENT_PICTURE && !strcmp(event->mode->slug, "bw8"));
    assert(event->rows == 240 && event->rows_received == 240 && !strcmp(event->callsign, "N0CALL") && event->snr_db > 20);

    assert(sstvd_reset(decoder) == SSTVD_OK && sstvd_set_headers(decoder, 0) == SSTVD_OK);
    assert(sstvd_set_mode_hint(decoder, "pd120") == SSTVD_OK);
    assert(sstvd_feed(decoder, iq, count) == SSTVD_OK && sstvd_finish(decoder) == SSTVD_OK && sstvd_next_event(decoder, &event) == 0);

    assert(sstvd_reset(decoder) == SSTVD_OK && sstvd_set_mode_hint(decoder, NULL) == SSTVD_OK);
    int fed = 0;
    while (fed < 20 && sstvd_feed(decoder, iq, count) == SSTVD_OK && sstvd_finish(decoder) == SSTVD_OK) fed++;
    assert(fed == 16 && says("16 pictures wait"));
    assert(sstvd_next_picture(decoder, &event) == 1 && sstvd_feed(decoder, iq, count / 2) == SSTVD_OK);
    sstvd_free(decoder);
}

int main(void) {
    bad_arguments_are_refused();
    events_come_in_order_and_options_hold(fread(iq, sizeof *iq, sizeof iq / sizeof *iq, stdin));
    for (size_t index = 0; sstvd_mode_at(index); index++) {
        const sstvd_mode *mode = sstvd_mode_at(index);
        printf("%s %u %u %.0f %s\n", mode->slug, (unsigned)mode->width, (unsigned)mode->height, mode->seconds, mode->name);
    }
}
