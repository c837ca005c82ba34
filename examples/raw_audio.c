/* Saves each picture heard in 16-bit audio at 48 kHz on standard input, as a PPM file.
 *
 *     cc raw_audio.c $(pkg-config --cflags --libs sstvd) -o raw_audio
 *     arecord -f S16_LE -r 48000 -t raw | ./raw_audio
 */
#include <stdio.h>

#include <sstvd.h>

enum { BLOCK = 4096 };

static int save(const sstvd_event *picture) {
    const sstvd_mode *mode = picture->mode;
    char path[64];
    snprintf(path, sizeof path, "%.0fs_%s.ppm", picture->start_seconds, mode->slug);
    FILE *file = fopen(path, "wb");
    if (file) {
        fprintf(file, "P6\n%u %u\n255\n", (unsigned)mode->width, (unsigned)mode->height);
        size_t rows = fwrite(picture->rgb, 3 * mode->width, mode->height, file);
        if (fclose(file) == 0 && rows == mode->height) {
            printf("%s: %s, %u rows, SNR %.0f dB\n", path, mode->name, (unsigned)picture->rows_received, picture->snr_db);
            return 1;
        }
    }
    perror(path);
    return 0;
}

int main(void) {
    sstvd_decoder *decoder;
    int status = sstvd_create_audio(48000, &decoder), all_saved = 1;
    for (size_t count = 1; status == SSTVD_OK && count > 0;) {
        int16_t samples[BLOCK];
        float values[BLOCK];
        count = fread(samples, sizeof *samples, BLOCK, stdin);
        for (size_t index = 0; index < count; index++) values[index] = samples[index];
        status = count > 0 ? sstvd_feed(decoder, values, count) : sstvd_finish(decoder);

        const sstvd_event *picture;
        while (sstvd_next_picture(decoder, &picture) == 1) all_saved &= save(picture);
    }
    if (status != SSTVD_OK) fprintf(stderr, "%s\n", sstvd_error_message());
    sstvd_free(decoder);
    return status != SSTVD_OK || !all_saved;
}
