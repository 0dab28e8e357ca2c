/* What the parts of the fake world share. Tests include fake_world.h. */
#pragma once

#include <bsd/sys/tree.h>

#include "tests/support/fake_world.h"

/* Something due to happen in a process. Its owner embeds it, and cancels it before freeing it. */
struct fake_event {
    RB_ENTRY(fake_event) node;
    struct fake_events *queue; /* NULL unless it is scheduled */
    struct fake_process *process;
    int64_t due;
    uint64_t order;
    bool is_timer; /* it is due by its process's clock, which may stop */
    runtime_fn *run;
    void *arg;
};

RB_HEAD(fake_events, fake_event);

struct fake_world {
    struct rng rng;
    struct fake_delays delays;
    int64_t now;
    uint64_t scheduled;
    struct fake_events events;
    struct fake_process *processes;
    struct fake_link *links;
    struct fake_dialler *diallers;
};

struct fake_route {
    struct fake_process *to;
    struct fake_path path;
    struct fake_route *next;
};

struct fake_process {
    struct runtime runtime;
    struct fake_world *world;
    struct fake_process *next;
    int64_t clock_offset;
    int64_t wall_offset;
    bool wall_stopped; /* then `wall_offset` is all of the wall clock's reading */
    bool paused;
    bool frozen;
    int64_t frozen_at;
    bool crashed;
    struct fake_events held; /* what fell due while it could not run */

    char *address;
    link_accept_fn *accept;
    void *accept_arg;
    struct fake_route *routes; /* to the processes that fake_path() was asked about */

    struct fake_drive *drive;
    struct fake_store *store;
};

extern const struct runtime_ops fake_runtime_ops;

/* Replaces any earlier schedule. */
void fake_event_schedule(struct fake_event *event, int64_t delay_nanos);
void fake_event_cancel(struct fake_event *event);
int64_t fake_draw_delay(struct fake_world *world, int64_t limit_nanos);

/* The world's time, as far as the process has been there to see it pass. */
int64_t fake_process_time(const struct fake_process *process);

void fake_network_crash(struct fake_process *process, enum fake_crash kind);
void fake_network_free(struct fake_world *world);

struct fake_drive *fake_drive_new(struct fake_process *process);
void fake_drive_cut_power(struct fake_drive *drive);
/* Counts one change towards fake_disk_crash_after(), and says whether the change can be made. */
bool fake_drive_has_power(struct fake_drive *drive);
void fake_drive_free(struct fake_drive *drive);

struct fake_store *fake_store_new(struct fake_process *process);
uint64_t fake_store_used(const struct fake_store *store);
void fake_store_free(struct fake_store *store);
