/* An RTL2832U dongle with an R820T tuner, behind libusb's interface. Loaded with LD_PRELOAD, it lets the real librtlsdr and
 * the real SoapySDR driver run with no hardware.
 *
 * STAND_IN_DIRECTORY holds `panel`, the struct below, which the test reads and writes while the dongle runs, and `air0`
 * and `air1`, what two transmitters send: noise-free cf32 at 48 kHz. The tuning, the rate and the gain are read back from
 * the registers that librtlsdr writes. The dongle adds noise and a DC spike, and rounds to 8 bits.
 *
 * At a speed of 1 it keeps to the clock as a real one does: while the process stands still, only the transfers that were
 * submitted fill, and the rest is lost unreported. At any other speed the air waits for the reader, so that tests can run
 * many times faster on a busy machine. For that, the stand-in also watches the reads on their way to SoapySDR.
 */
#define _GNU_SOURCE
#include <complex.h>
#include <dlfcn.h>
#include <fcntl.h>
#include <libusb-1.0/libusb.h>
#include <math.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

#define CRYSTAL_HZ 28.8e6
#define AIR_RATE_HZ 48000.0
#define NOISE_RMS 0.02 /* in 48 kHz */
#define NOISE_BYTES (1 << 20)
#define TRANSMITTERS 2
#define MOST_TRANSFERS 256
#define SOAPY_OVERFLOW -4

enum { WORKING, UNPLUGGED, STALLED, HUNG, BUSY, FORBIDDEN };
/* The RTL2832U's blocks of registers, and the addresses in them that matter here. */
enum { DEMODULATOR = 0, SYSTEM = 2, I2C = 6, GPIO_OUTPUT = 0x3001, R820T_ADDRESS = 0x34, R828D_ADDRESS = 0x74 };

/* dongle.rs names the same fields in the same order, and scripts/integration/machine.py has the places of some. */
static volatile struct {
    double state, speed, crystal_ppm;
    double flood_buffers; /* sent while the reader is held up; then set back to 0 */
    double failing_transfers; /* the next this many fail */
    double overload_gain_db; /* unless 0, a carrier beside the channel reaches full scale at this gain */
    double air_seconds, rate_hz, center_hz, manual_gain, gain_db, bias_tee, digital_agc, handles;
    double refusals; /* how often it has been busy or forbidden */
    double is_r828d; /* it then answers as a Blog V4's tuner does, but center_hz is not right */
    struct { double hz, start_seconds, end_seconds; } transmitter[TRANSMITTERS];
} *panel;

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

/* The samples. */

static uint8_t quantise(float steps) { return steps <= 0 ? 0 : steps >= 255 ? 255 : (uint8_t)(steps + 0.5f); }

/* Made once and then copied from, since making noise costs more than the station's listening to it. */
static void copy_noise(uint8_t *buffer, int bytes) {
    static uint8_t noise[NOISE_BYTES];
    static double made_for_hz;
    if (made_for_hz != panel->rate_hz) {
        made_for_hz = panel->rate_hz;
        double steps = 127.5 * NOISE_RMS * sqrt(made_for_hz / AIR_RATE_HZ);
        for (int i = 0; i < NOISE_BYTES; i += 2) {
            double complex z = steps * sqrt(-log(1 - drand48())) * cexp(2 * M_PI * I * drand48());
            noise[i] = quantise(129.0 + creal(z));
            noise[i + 1] = quantise(126.5 + cimag(z));
        }
    }
    memcpy(buffer, noise + 2 * (lrand48() % ((NOISE_BYTES - bytes) / 2)), bytes);
}

static void add_transmitter(int index, double center_hz, uint8_t *buffer, int count) {
    double crystal = 1 + panel->crystal_ppm * 1e-6, rate_hz = panel->rate_hz * crystal;
    double offset_hz = panel->transmitter[index].hz - center_hz * crystal;
    double seconds = panel->air_seconds - panel->transmitter[index].start_seconds;
    if (seconds < 0 || panel->air_seconds >= panel->transmitter[index].end_seconds || fabs(offset_hz) > rate_hz / 2) return;

    long first = seconds * AIR_RATE_HZ, length = count * AIR_RATE_HZ / rate_hz + 3;
    float complex *air = calloc(length, sizeof *air);
    int file = open_file(index ? "air1" : "air0", O_RDONLY);
    if (pread(file, air, length * sizeof *air, first * sizeof *air) < 0) abort();
    close(file);
    double position = seconds * AIR_RATE_HZ - first, stride = AIR_RATE_HZ / rate_hz;
    double complex mixer = 127.5 * cexp(2 * M_PI * I * offset_hz * seconds), step = cexp(2 * M_PI * I * offset_hz / rate_hz);
    for (int i = 0; i < count; i++, position += stride, mixer *= step) {
        long before = position;
        float complex z = (air[before] + (float)(position - before) * (air[before + 1] - air[before])) * (float complex)mixer;
        buffer[2 * i] = quantise(buffer[2 * i] + crealf(z));
        buffer[2 * i + 1] = quantise(buffer[2 * i + 1] + cimagf(z));
    }
    free(air);
}

/* Of all that the dongle hears, only this depends on its gain. */
static void add_neighbour(uint8_t *buffer, int count) {
    if (!panel->overload_gain_db) return;
    double complex carrier = 127.5 * pow(10, (panel->gain_db - panel->overload_gain_db) / 20), step = cexp(2 * M_PI * I * 1501 / 4096);
    for (int i = 0; i < count; i++, carrier *= step) {
        buffer[2 * i] = quantise(buffer[2 * i] + creal(carrier));
        buffer[2 * i + 1] = quantise(buffer[2 * i + 1] + cimag(carrier));
    }
}

/* Finding and opening the dongle. Like a real one, a handle that was unplugged stays dead. */

static _Atomic int dead, claimed, flooding;
static char the_dongle;

int libusb_init(libusb_context **context) {
    if (context) *context = (void *)&the_dongle;
    return 0;
}

ssize_t libusb_get_device_list(libusb_context *context, libusb_device ***list) {
    *list = calloc(2, sizeof **list);
    if (panel->state != UNPLUGGED) **list = (void *)&the_dongle;
    return **list != NULL;
}

int libusb_get_device_descriptor(libusb_device *device, struct libusb_device_descriptor *descriptor) {
    *descriptor = (struct libusb_device_descriptor){
        .idVendor = 0x0bda, .idProduct = 0x2838, .iManufacturer = 1, .iProduct = 2, .iSerialNumber = 3};
    return 0;
}

int libusb_get_string_descriptor_ascii(libusb_device_handle *handle, uint8_t index, unsigned char *text, int room) {
    static const char *texts[] = {"", "Realtek", "RTL2838UHIDIR", "00000001"};
    return snprintf((char *)text, room, "%s", texts[index & 3]);
}

static int refuse(int error) {
    panel->refusals += 1;
    return error;
}

int libusb_open(libusb_device *device, libusb_device_handle **handle) {
    if (panel->state == FORBIDDEN) return refuse(LIBUSB_ERROR_ACCESS);
    *handle = (void *)&the_dongle;
    return 0;
}

int libusb_claim_interface(libusb_device_handle *handle, int interface) {
    if (claimed || panel->state == BUSY) return refuse(LIBUSB_ERROR_BUSY);
    dead = 0;
    panel->handles = claimed = 1;
    return 0;
}

int libusb_release_interface(libusb_device_handle *handle, int interface) { return panel->handles = claimed = 0; }
libusb_device *libusb_get_device(libusb_device_handle *handle) { return (void *)handle; }
int libusb_kernel_driver_active(libusb_device_handle *handle, int interface) { return 0; }
int libusb_reset_device(libusb_device_handle *handle) { return 0; }
void libusb_free_device_list(libusb_device **list, int unreference) { free(list); }
void libusb_close(libusb_device_handle *handle) {}
void libusb_exit(libusb_context *context) {}

/* The registers. */

static uint8_t tuner[32], demodulator[16][256], gpio;

static double tuned_hz(void) {
    double fraction = tuner[0x12] & 8 ? 0 : (tuner[0x16] << 8 | tuner[0x15]) / 65536.0;
    double multiple = 13 + 4 * (tuner[0x14] & 63) + (tuner[0x14] >> 6) + fraction;
    /* The intermediate frequency is stored negated, in 22 bits. */
    int32_t shift = (int32_t)((uint32_t)demodulator[1][0x19] << 26 | demodulator[1][0x1a] << 18 | demodulator[1][0x1b] << 10) >> 10;
    return 2 * CRYSTAL_HZ * multiple / (2 << (tuner[0x10] >> 5)) + shift * CRYSTAL_HZ / (1 << 22);
}

/* The gain of each step of the R820T's amplifier and mixer, in tenths of a decibel. */
static double gain_db(void) {
    static const int amplifier[] = {0, 9, 13, 40, 38, 13, 31, 22, 26, 31, 26, 14, 19, 5, 35, 13};
    static const int mixer[] = {0, 5, 10, 10, 19, 9, 10, 25, 17, 10, 8, 16, 13, 6, 3, -8};
    int tenths = 0;
    for (int step = 0; step < 16; step++)
        tenths += (step <= (tuner[5] & 15)) * amplifier[step] + (step <= (tuner[7] & 15)) * mixer[step];
    return tenths / 10.0;
}

static void show_registers(void) {
    const uint8_t *bytes = &demodulator[1][0x9f];
    uint32_t ratio = bytes[0] << 24 | bytes[1] << 16 | bytes[2] << 8 | bytes[3];
    if (ratio) panel->rate_hz = CRYSTAL_HZ * (1 << 22) / (ratio | (ratio & 1 << 27) << 1);
    panel->center_hz = tuned_hz();
    panel->manual_gain = tuner[5] >> 4 & 1;
    panel->gain_db = gain_db();
    panel->bias_tee = gpio & 1;
    panel->digital_agc = demodulator[0][0x19] >> 5 & 1;
}

int libusb_control_transfer(libusb_device_handle *handle, uint8_t type, uint8_t request, uint16_t address, uint16_t index,
                            unsigned char *data, uint16_t length, unsigned timeout) {
    /* The tuner's identity, a locked loop and a well-tuned oscillator, with the bits of each byte reversed as it sends them. */
    static const uint8_t tuner_status[5] = {0x69, 0, 0x02, 0, 0x14};
    int tuner_address = panel->is_r828d ? R828D_ADDRESS : R820T_ADDRESS;
    int block = index >> 8, is_tuner = block == I2C && address == tuner_address, is_gpio = block == SYSTEM && address == GPIO_OUTPUT;
    if (dead |= panel->state == UNPLUGGED) return LIBUSB_ERROR_NO_DEVICE;
    for (int i = 0; i < length; i++) {
        if (type & LIBUSB_ENDPOINT_IN) data[i] = is_tuner && i < 5 ? tuner_status[i] : is_gpio ? gpio : 0;
        else if (block == DEMODULATOR) demodulator[index & 15][(uint8_t)((address >> 8) + i)] = data[i];
        else if (is_tuner && i > 0) tuner[(data[0] + i - 1) & 31] = data[i];
        else if (is_gpio) gpio = data[0];
    }
    show_registers();
    return length;
}

/* The stream. All of it runs on the one thread that handles events. */

static struct { struct libusb_transfer *transfer; int is_cancelled; } submitted[MOST_TRANSFERS];
static int submitted_count;
/* By the monotonic clock: the end of the last transfer's samples, and when the host came back from a pause. */
static double sampled_to, resumed;
/* How many of the submitted transfers filled during that pause. */
static int filled_count;
/* The samples that the driver has been given, and the reader has not yet dealt with. */
static long unread_samples;
static pthread_mutex_t unread_lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t unread_fewer = PTHREAD_COND_INITIALIZER;

static void change_unread(long samples) {
    pthread_mutex_lock(&unread_lock);
    unread_samples = unread_samples + samples > 0 ? unread_samples + samples : 0;
    pthread_cond_signal(&unread_fewer);
    pthread_mutex_unlock(&unread_lock);
}

/* Waits a moment at the most, and returns whether the reader is ready for more. */
static int wait_for_reader(long samples) {
    struct timespec deadline;
    clock_gettime(CLOCK_REALTIME, &deadline);
    deadline.tv_sec += (deadline.tv_nsec += 20000000) / 1000000000;
    deadline.tv_nsec %= 1000000000;
    pthread_mutex_lock(&unread_lock);
    if (unread_samples >= 2 * samples) pthread_cond_timedwait(&unread_fewer, &unread_lock, &deadline);
    int is_ready = unread_samples < 2 * samples;
    pthread_mutex_unlock(&unread_lock);
    return is_ready;
}

/* The air goes on in real time while nothing is sampled. */
static void skip_to(double time) {
    if (sampled_to) panel->air_seconds += time - sampled_to;
    sampled_to = time;
}

struct libusb_transfer *libusb_alloc_transfer(int packets) { return calloc(1, sizeof(struct libusb_transfer)); }
void libusb_free_transfer(struct libusb_transfer *transfer) { free(transfer); }
unsigned char *libusb_dev_mem_alloc(libusb_device_handle *handle, size_t bytes) { return NULL; }

int libusb_submit_transfer(struct libusb_transfer *transfer) {
    if (dead || submitted_count == MOST_TRANSFERS) return LIBUSB_ERROR_NO_DEVICE;
    if (!submitted_count) {
        copy_noise(transfer->buffer, transfer->length);
        skip_to(now());
        change_unread(INT32_MIN);
        filled_count = 0;
    }
    submitted[submitted_count].transfer = transfer;
    submitted[submitted_count++].is_cancelled = 0;
    return 0;
}

int libusb_cancel_transfer(struct libusb_transfer *transfer) {
    for (int i = 0; i < submitted_count; i++)
        if (submitted[i].transfer == transfer && !submitted[i].is_cancelled++) return 0;
    return LIBUSB_ERROR_NOT_FOUND;
}

static void complete(int index, enum libusb_transfer_status status) {
    struct libusb_transfer *transfer = submitted[index].transfer;
    memmove(&submitted[index], &submitted[index + 1], (--submitted_count - index) * sizeof *submitted);
    transfer->status = status;
    transfer->actual_length = status == LIBUSB_TRANSFER_COMPLETED ? transfer->length : 0;
    transfer->callback(transfer);
}

static void fill_next_transfer(void) {
    struct libusb_transfer *transfer = submitted[0].transfer;
    int count = transfer->length / 2, is_real_time = panel->speed == 1;
    double seconds = count / (panel->rate_hz * (1 + panel->crystal_ppm * 1e-6));
    /* The transfer that is on its way at a retune is of the old frequency. */
    double center_hz = panel->center_hz;
    if (!is_real_time && !flooding && !wait_for_reader(count)) return;
    if (is_real_time && !filled_count && now() > sampled_to + submitted_count * seconds) {
        filled_count = submitted_count;
        resumed = now();
    }
    sampled_to = is_real_time ? sampled_to + seconds : fmax(sampled_to + (flooding ? 0 : seconds / panel->speed), now());
    copy_noise(transfer->buffer, transfer->length);
    for (int index = 0; index < TRANSMITTERS; index++) add_transmitter(index, center_hz, transfer->buffer, count);
    add_neighbour(transfer->buffer, count);
    panel->air_seconds += seconds;
    double early = sampled_to - now();
    if (early > 0) usleep(early * 1e6);
    if (filled_count && !--filled_count) skip_to(resumed);

    int fails = panel->failing_transfers > 0;
    if (fails) panel->failing_transfers--;
    else change_unread(count);
    complete(0, fails ? LIBUSB_TRANSFER_ERROR : LIBUSB_TRANSFER_COMPLETED);
    if (flooding) flooding--;
}

int libusb_handle_events_timeout_completed(libusb_context *context, struct timeval *timeout, int *is_completed) {
    dead |= panel->state == UNPLUGGED;
    for (int index = submitted_count - 1; index >= 0; index--)
        if (dead || submitted[index].is_cancelled) complete(index, dead ? LIBUSB_TRANSFER_NO_DEVICE : LIBUSB_TRANSFER_CANCELLED);
    if (!timeout->tv_sec && !timeout->tv_usec) return 0;
    if (submitted_count && panel->state != STALLED) {
        fill_next_transfer();
    } else {
        usleep(10000);
        skip_to(now());
    }
    return 0;
}

int SoapySDRDevice_readStream(void *device, void *stream, void *buffers, size_t count, int *flags, long long *time_ns, long timeout_us) {
    static int (*real)(void *, void *, void *, size_t, int *, long long *, long);
    static long taken;
    if (!real) real = dlsym(RTLD_NEXT, "SoapySDRDevice_readStream");
    while (panel->state == HUNG) usleep(10000);
    /* A reader that only empties the queue must be able to reach its end. */
    if (timeout_us) {
        flooding = panel->flood_buffers;
        change_unread(-taken);
        taken = 0;
        if (flooding) panel->flood_buffers = 0;
        while (flooding && !dead) usleep(1000);
    }
    int result = real(device, stream, buffers, count, flags, time_ns, timeout_us);
    if (result > 0) taken += result;
    else if (timeout_us || result == SOAPY_OVERFLOW) change_unread(INT32_MIN);
    return result;
}
