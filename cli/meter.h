/* One line of progress on standard error, if that is a terminal and the work takes a while. */
#pragma once

#include <signal.h>

#include "client/varve.h"

struct meter {
    const char *verb; /* "importing" */
    bool terminal;
    bool shown;
    int64_t started;
    int64_t next;
    struct sigaction before; /* SIGINT's */
};

/* Until meter_stop(), Ctrl-C cancels the work at its next report; a second one ends the process. */
void meter_start(struct meter *meter, const char *verb);
/* A varve_progress_fn; `meter` is the struct. */
bool meter_update(void *meter, const struct varve_progress *progress);
/* Prints a warning above the line; suits varve_tree_options. */
void meter_warn(void *meter, const char *message);
/* Erases the line, so that something else can be printed. */
void meter_clear(struct meter *meter);
void meter_stop(struct meter *meter);
/* Whether Ctrl-C was pressed during the last meter. */
bool meter_interrupted(void);

/* Nanoseconds on a clock that is never set, for timing work and waits. */
int64_t meter_now(void);
