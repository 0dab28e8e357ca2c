#include "cli/meter.h"

#include <inttypes.h>
#include <stdio.h>
#include <time.h>
#include <unistd.h>

#include "base/runtime.h"
#include "base/units.h"
#include "cli/command.h"

#define QUIET_NANOS (300 * NANOS_PER_MS)
#define REDRAW_NANOS (100 * NANOS_PER_MS)

/* Ctrl-C sets this flag. It is global because a signal handler takes no argument. */
static volatile sig_atomic_t interrupted;

static void on_interrupt(int signal)
{
    (void)signal;
    interrupted = 1;
}

int64_t meter_now(void)
{
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec * NANOS_PER_SECOND + now.tv_nsec;
}

void meter_start(struct meter *meter, const char *verb)
{
    *meter =
        (struct meter){.verb = verb, .terminal = isatty(STDERR_FILENO), .started = meter_now()};
    meter->next = meter->started + QUIET_NANOS;
    interrupted = 0;
    sigaction(SIGINT, NULL, &meter->before);
    if (meter->before.sa_handler != SIG_IGN) {
        struct sigaction action = {.sa_handler = on_interrupt,
                                   .sa_flags = SA_RESETHAND | SA_RESTART};
        sigaction(SIGINT, &action, NULL);
    }
}

static void draw(const struct meter *meter, const struct varve_progress *progress, int64_t now)
{
    uint64_t total = progress->total_bytes > 0 ? progress->total_bytes : progress->total_items;
    uint64_t done = progress->total_bytes > 0 ? progress->bytes : progress->items;
    fprintf(stderr, "\r%s:", meter->verb);
    if (total > 0) {
        fprintf(stderr, " %.0f%%,", done < total ? 100.0 * (double)done / (double)total : 100.0);
    }
    if (progress->total_items != 1) {
        fprintf(stderr, " %" PRIu64 " items%s", progress->items, progress->bytes > 0 ? "," : "");
    }
    if (progress->bytes > 0) {
        double seconds = (double)(now - meter->started) / NANOS_PER_SECOND;
        fprintf(stderr, " %s at %s/s", units_format_size(progress->bytes).text,
                units_format_size((uint64_t)((double)progress->bytes / seconds)).text);
    }
    fputs("\033[K", stderr);
}

bool meter_update(void *arg, const struct varve_progress *progress)
{
    struct meter *meter = arg;
    int64_t now = meter->terminal ? meter_now() : 0;
    if (now >= meter->next) {
        draw(meter, progress, now);
        meter->next = now + REDRAW_NANOS;
        meter->shown = true;
    }
    return interrupted == 0;
}

void meter_warn(void *meter, const char *message)
{
    struct error warning;
    error_format(&warning, 0, "warning: %s", message);
    meter_clear(meter);
    command_report(&warning);
}

void meter_clear(struct meter *meter)
{
    if (meter->shown) {
        fputs("\r\033[K", stderr);
        meter->shown = false;
    }
}

void meter_stop(struct meter *meter)
{
    meter_clear(meter);
    sigaction(SIGINT, &meter->before, NULL);
}

bool meter_interrupted(void)
{
    return interrupted != 0;
}
