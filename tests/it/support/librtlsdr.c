/* A stand-in for librtlsdr, loaded with LD_PRELOAD, so that the real SoapySDR driver runs with no dongle.
 *
 * STAND_IN_DIRECTORY holds `panel`, the struct below, which the test reads and writes while the dongle runs, and `air0`
 * and `air1`, what two transmitters send: noise-free cf32 at 48 kHz. The dongle adds noise and a DC spike, and rounds to
 * 8 bits. Like a real one, a stream that was unplugged stays dead, and the buffer on its way at a retune is of the old
 * frequency.
 *
 * So that tests can run many times faster than real time on a busy machine, the air waits for the reader. For that, the
 * stand-in also watches the reads on their way to SoapySDR.
 */
#define _GNU_SOURCE
#include <complex.h>
#include <dlfcn.h>
#include <fcntl.h>
#include <math.h>
#include <pthread.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

#define AIR_RATE_HZ 48000.0
#define NOISE_RMS 0.02 /* in 48 kHz */
#define NOISE_BYTES (1 << 20)
#define TRANSMITTERS 2
#define SOAPY_OVERFLOW -4

enum { WORKING, UNPLUGGED, STALLED, HUNG };

/* dongle.rs names the same fields in the same order. */
static volatile struct {
    double state, speed, crystal_ppm;
    double flood_buffers; /* sent while the reader is held up; then set back to 0 */
    double air_seconds, rate_hz, center_hz, manual_gain, gain_db, bias_tee, digital_agc, handles;
    struct { double hz, start_seconds, end_seconds; } transmitter[TRANSMITTERS];
} *panel;

static _Atomic int cancelled, dead, flooding;
static double last_buffer; /* when it was due, by the monotonic clock */
static pthread_mutex_t queue_lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t queue_shorter = PTHREAD_COND_INITIALIZER;
static long queued_samples;

static int open_file(const char *name, int flags) {
    char path[4096];
    snprintf(path, sizeof path, "%s/%s", getenv("STAND_IN_DIRECTORY"), name);
    return open(path, flags | O_CLOEXEC);
}

__attribute__((constructor)) static void map_panel(void) {
    int file = open_file("panel", O_RDWR);
    panel = mmap(NULL, sizeof *panel, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
    if (panel == MAP_FAILED) abort();
    close(file);
}

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec + time.tv_nsec * 1e-9;
}

static uint8_t quantise(float steps) { return steps <= 0 ? 0 : steps >= 255 ? 255 : (uint8_t)(steps + 0.5f); }

/* Made once and then copied from, since making noise costs more than the station's listening to it. */
static uint8_t *make_noise(double rate_hz) {
    uint8_t *noise = malloc(NOISE_BYTES);
    double steps = 127.5 * NOISE_RMS * sqrt(rate_hz / AIR_RATE_HZ);
    for (int i = 0; i < NOISE_BYTES; i += 2) {
        double complex z = steps * sqrt(-log(1 - drand48())) * cexp(2 * M_PI * I * drand48());
        noise[i] = quantise(129.0 + creal(z));
        noise[i + 1] = quantise(126.5 + cimag(z));
    }
    return noise;
}

static void add_transmitter(int index, uint8_t *buffer, uint32_t count) {
    double crystal = 1 + panel->crystal_ppm * 1e-6, rate_hz = panel->rate_hz * crystal;
    double offset_hz = panel->transmitter[index].hz - panel->center_hz * crystal;
    double seconds = panel->air_seconds - panel->transmitter[index].start_seconds;
    if (seconds < 0 || panel->air_seconds >= panel->transmitter[index].end_seconds || fabs(offset_hz) > rate_hz / 2) return;

    long first = seconds * AIR_RATE_HZ, length = count * AIR_RATE_HZ / rate_hz + 3;
    float complex *air = calloc(length, sizeof *air);
    int file = open_file(index ? "air1" : "air0", O_RDONLY);
    if (pread(file, air, length * sizeof *air, first * sizeof *air) < 0) abort();
    close(file);
    double position = seconds * AIR_RATE_HZ - first, stride = AIR_RATE_HZ / rate_hz;
    double complex mixer = 127.5 * cexp(2 * M_PI * I * offset_hz * seconds), step = cexp(2 * M_PI * I * offset_hz / rate_hz);
    for (uint32_t i = 0; i < count; i++, position += stride, mixer *= step) {
        long before = position;
        float complex z = (air[before] + (float)(position - before) * (air[before + 1] - air[before])) * (float complex)mixer;
        buffer[2 * i] = quantise(buffer[2 * i] + crealf(z));
        buffer[2 * i + 1] = quantise(buffer[2 * i + 1] + cimagf(z));
    }
    free(air);
}

static void join_queue(long samples) {
    pthread_mutex_lock(&queue_lock);
    while (queued_samples >= 2 * samples && !flooding && !cancelled) pthread_cond_wait(&queue_shorter, &queue_lock);
    queued_samples += samples;
    pthread_mutex_unlock(&queue_lock);
}

static void leave_queue(long samples) {
    pthread_mutex_lock(&queue_lock);
    queued_samples = samples < queued_samples ? queued_samples - samples : 0;
    pthread_cond_signal(&queue_shorter);
    pthread_mutex_unlock(&queue_lock);
}

int rtlsdr_read_async(void *device, void (*deliver)(uint8_t *, uint32_t, void *), void *context, uint32_t buffers, uint32_t bytes) {
    uint8_t *buffer = malloc(bytes), *noise = make_noise(panel->rate_hz);
    /* While there is no stream, the air goes on in real time. */
    if (last_buffer) panel->air_seconds += now() - last_buffer;
    last_buffer = now();
    leave_queue(INT32_MAX);
    while (!cancelled && !(dead |= panel->state == UNPLUGGED)) {
        double seconds = bytes / 2 / (panel->rate_hz * (1 + panel->crystal_ppm * 1e-6));
        int stalled = panel->state == STALLED;
        memcpy(buffer, noise + 2 * (lrand48() % ((NOISE_BYTES - bytes) / 2)), bytes);
        for (int index = 0; index < TRANSMITTERS; index++) add_transmitter(index, buffer, bytes / 2);
        panel->air_seconds += seconds;
        last_buffer = fmax(last_buffer + seconds / (stalled ? 1 : panel->speed), now());
        double wait = last_buffer - now();
        if (wait > 0 && !flooding) usleep(wait * 1e6);
        if (stalled) continue;
        join_queue(bytes / 2);
        deliver(buffer, bytes, context);
        if (flooding) flooding--;
    }
    free(buffer);
    free(noise);
    return -dead;
}

int SoapySDRDevice_readStream(void *device, void *stream, void *buffers, size_t count, int *flags, long long *time_ns, long timeout_us) {
    static int (*real)(void *, void *, void *, size_t, int *, long long *, long);
    static long taken;
    if (!real) real = dlsym(RTLD_NEXT, "SoapySDRDevice_readStream");
    while (panel->state == HUNG) usleep(10000);
    /* A reader that only empties the queue must be able to reach its end. */
    if (timeout_us) {
        flooding = panel->flood_buffers;
        leave_queue(taken);
        taken = 0;
        if (flooding) panel->flood_buffers = 0;
        while (flooding && !dead) usleep(1000);
    }
    int result = real(device, stream, buffers, count, flags, time_ns, timeout_us);
    if (result > 0) taken += result;
    else if (timeout_us || result == SOAPY_OVERFLOW) leave_queue(INT32_MAX);
    return result;
}

static int is_absent(void) { return panel->state == UNPLUGGED; }

int rtlsdr_open(void **device, uint32_t index) {
    static int claimed;
    if (index || is_absent()) return -1;
    if (claimed) return -6;
    claimed = 1;
    *device = &claimed;
    cancelled = dead = 0;
    panel->handles = 1;
    return 0;
}

int rtlsdr_close(int *claimed) { return panel->handles = *claimed = 0; }

int rtlsdr_cancel_async(void) {
    cancelled = 1;
    leave_queue(0);
    return 0;
}

int rtlsdr_get_device_usb_strings(uint32_t index, char *maker, char *product, char *serial) {
    if (index || is_absent()) return -2;
    strcpy(maker, "Realtek");
    strcpy(product, "RTL2838UHIDIR");
    strcpy(serial, "00000001");
    return 0;
}

int rtlsdr_set_sample_rate(void *device, uint32_t hz) {
    if (hz <= 225000 || (hz > 300000 && hz <= 900000) || hz > 3200000) return -22;
    panel->rate_hz = hz;
    return 0;
}

int rtlsdr_get_tuner_gains(void *device, int *tenths_db) {
    static const int steps[] = {0, 197, 402, 496};
    if (tenths_db) memcpy(tenths_db, steps, sizeof steps);
    return sizeof steps / sizeof *steps;
}

/* As on an R820T, choosing manual gain sets it to nothing. */
int rtlsdr_set_tuner_gain_mode(void *device, int manual) { panel->manual_gain = manual; return panel->gain_db = 0; }
int rtlsdr_set_tuner_gain(void *device, int tenths_db) { panel->gain_db = tenths_db / 10.0; return 0; }
int rtlsdr_set_center_freq(void *device, uint32_t hz) { panel->center_hz = hz; return -dead; }
int rtlsdr_set_bias_tee(void *device, int on) { panel->bias_tee = on; return 0; }
int rtlsdr_set_agc_mode(void *device, int on) { panel->digital_agc = on; return 0; }
int rtlsdr_get_index_by_serial(const char *serial) { return is_absent() ? -2 : strcmp(serial, "00000001") ? -3 : 0; }
int rtlsdr_get_tuner_gain(void) { return panel->gain_db * 10; }
int rtlsdr_get_tuner_type(void) { return 5; /* R820T */ }
uint32_t rtlsdr_get_center_freq(void) { return panel->center_hz; }
uint32_t rtlsdr_get_sample_rate(void) { return panel->rate_hz; }
uint32_t rtlsdr_get_device_count(void) { return !is_absent(); }
const char *rtlsdr_get_device_name(void) { return "Generic RTL2832U OEM"; }

#define IGNORED(name) int rtlsdr_##name(void) { return 0; }
IGNORED(get_freq_correction) IGNORED(reset_buffer) IGNORED(set_direct_sampling) IGNORED(set_freq_correction)
IGNORED(set_offset_tuning) IGNORED(set_testmode) IGNORED(set_tuner_bandwidth) IGNORED(set_tuner_if_gain)
