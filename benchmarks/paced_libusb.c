// Stands in for libusb, with one core that sends by the clock and waits for nobody: bytes that fall due while no
// transfer is queued are lost.

#include <stdint.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

struct transfer {
    void *handle;
    uint8_t flags, endpoint, type;
    unsigned timeout;
    int status, length, actual_length;
    void (*callback)(struct transfer *);
    void *user_data;
    char *buffer;
    int64_t first_byte;  // that it can catch, by when it was submitted
    int is_cancelled;
};

enum { MOST_QUEUED = 1024, COMPLETED = 0, CANCELLED = 3 };

static struct transfer *queue[MOST_QUEUED];
static int64_t submitted, ended, position, video_size, start_ns;
static const char *video;
static double bytes_per_ns;

static int64_t now_ns(void) {
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    return now.tv_sec * 1000000000LL + now.tv_nsec;
}

// Sends these bytes again and again from now on. Returns the time.
int64_t play(const char *data, int64_t size, double bytes_per_second) {
    video = data;
    video_size = size;
    bytes_per_ns = bytes_per_second / 1e9;
    position = 0;
    return start_ns = now_ns();
}

int libusb_submit_transfer(struct transfer *transfer) {
    transfer->first_byte = (int64_t)((now_ns() - start_ns) * bytes_per_ns) / 512 * 512;
    transfer->is_cancelled = 0;
    queue[submitted++ % MOST_QUEUED] = transfer;
    return 0;
}

int libusb_handle_events_timeout(void *context, void *timeout) {
    struct transfer *transfer = queue[ended++ % MOST_QUEUED];
    transfer->status = transfer->is_cancelled ? CANCELLED : COMPLETED;
    transfer->actual_length = transfer->is_cancelled ? 0 : transfer->length;
    if (position < transfer->first_byte) position = transfer->first_byte;
    int64_t full_ns = start_ns + (position + transfer->actual_length) / bytes_per_ns;
    clock_nanosleep(CLOCK_REALTIME, TIMER_ABSTIME, &(struct timespec){full_ns / 1000000000, full_ns % 1000000000}, NULL);
    for (int at = 0; at < transfer->actual_length; at += 512, position += 512)
        memcpy(transfer->buffer + at, video + position % video_size, 512);
    transfer->callback(transfer);
    return 0;
}

int libusb_cancel_transfer(struct transfer *transfer) { return !(transfer->is_cancelled = 1); }
void *libusb_alloc_transfer(int packets) { return calloc(1, sizeof(struct transfer)); }
void libusb_free_transfer(void *transfer) { free(transfer); }
