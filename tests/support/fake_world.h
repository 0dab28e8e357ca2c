/* A deterministic world in one thread: processes, each with a runtime, a network and a disk.
 * Time passes only in the fake_world_run* functions, and the same seed gives the same run.
 *
 * To kill a process: fake_process_crash(), free what ran on it with the normal functions (nothing
 * that they do reaches the disk or the network), then fake_process_restart(). */
#pragma once

#include "base/file_io.h"
#include "base/runtime.h"
#include "net/link.h"
#include "tests/support/unit.h"

struct fake_world;
struct fake_process;

/* Each delay is drawn anew from 0 up to its limit. A test may change them at any time. */
struct fake_delays {
    int64_t network_nanos; /* of a frame; 1 ms at first */
    int64_t
        worker_nanos; /* before work on a worker, and again before its `done`; 0.5 ms at first */
};

struct fake_world *fake_world_new(uint64_t seed);
/* Frees the processes too. Their timers, workers, links and files must have been freed. */
void fake_world_free(struct fake_world *world);
struct rng *fake_world_rng(struct fake_world *world);
struct fake_delays *fake_world_delays(struct fake_world *world);
/* Nanoseconds since the world began. */
int64_t fake_world_now(const struct fake_world *world);
/* The true time, in nanoseconds since 1970. */
int64_t fake_world_wall(const struct fake_world *world);

/* Runs the next event if it is due within `limit_ms`; else lets that time pass and is false. */
bool fake_world_step(struct fake_world *world, uint64_t limit_ms);
void fake_world_run(struct fake_world *world, uint64_t ms);

/* Runs until the condition holds, and fails the test at the limit. */
#define FAKE_AWAIT(world, condition, limit_ms)                                                     \
    for (int64_t await_end = fake_world_now(world) + NANOS_PER_MS * (limit_ms); !(condition);) {   \
        if (fake_world_now(world) > await_end) {                                                   \
            fail_msg("never came true: %s", #condition);                                           \
            break;                                                                                 \
        }                                                                                          \
        fake_world_step(world, 1);                                                                 \
    }

/* Processes */

enum fake_crash {
    FAKE_KILL,      /* peers see their links reset; the disk keeps all that was written */
    FAKE_POWER_CUT, /* peers hear nothing; each sector that was not synced may be lost */
};

struct fake_process *fake_process_new(struct fake_world *world);
struct runtime *fake_runtime(struct fake_process *process);
/* Like SIGSTOP and SIGCONT: its clocks run on, and its events wait. */
void fake_process_pause(struct fake_process *process);
void fake_process_resume(struct fake_process *process);
/* Like pausing a virtual machine: both of its clocks stop too, until fake_process_resume(). */
void fake_process_freeze(struct fake_process *process);
void fake_process_jump_wall(struct fake_process *process, int64_t nanos);
/* The wall clock stands still until it is corrected. */
void fake_process_stop_wall(struct fake_process *process);
/* Sets the wall clock to fake_world_wall(). */
void fake_process_correct_wall(struct fake_process *process);
/* No event of the process runs any more, it stops listening, and its disk fails every call. */
void fake_process_crash(struct fake_process *process, enum fake_crash kind);
bool fake_process_crashed(const struct fake_process *process);
void fake_process_restart(struct fake_process *process);

/* The network */

/* Links dialled through the result carry `credential`. It lasts as long as the world. */
struct network *fake_network(struct fake_process *process, const struct credential *credential);
/* A process has one address. A NULL `accept` stops listening. */
void fake_listen(struct fake_process *process, const char *address, link_accept_fn *accept,
                 void *arg);

/* The way from one process to another. All zeros is a sound one. */
struct fake_path {
    /* While cut, frames wait, as in TCP. A link on which one has waited for 10 s is closed, and a
     * dial fails after 2 s. */
    bool cut;
    size_t largest_frame; /* a larger one waits likewise, and so do those behind it on its link */
    uint64_t bytes_per_second; /* of each link */
    int64_t latency_nanos;
};

/* It lasts as long as the world, and a test may change it at any time. */
struct fake_path *fake_path(struct fake_process *from, struct fake_process *to);
void fake_cut(struct fake_process *from, struct fake_process *to, bool cut);
/* Both directions, between `process` and all others. */
void fake_isolate(struct fake_process *process, bool cut);
/* Closes the links between the two, losing the frames on their way. */
void fake_reset(struct fake_process *a, struct fake_process *b);

/* The disk */

struct file_io *fake_disk(struct fake_process *process);
/* The files and the store (fake_store.h) cannot grow past this many bytes in all (ENOSPC). The
 * default is 1 TiB. */
void fake_disk_set_capacity(struct fake_process *process, uint64_t bytes);
uint64_t fake_disk_capacity(const struct fake_process *process);
/* By the files and the store. */
uint64_t fake_disk_used(const struct fake_process *process);
/* Another program takes all but `bytes_left` of the free space. UINT64_MAX gives it back. */
void fake_disk_fill(struct fake_process *process, uint64_t bytes_left);
/* Every change to the files fails with `code` until this is called with 0. A failing write stores a
 * part of its bytes, and a failing sync forgets that the file needs one. */
void fake_disk_fail(struct fake_process *process, int code);
/* The same for syncs alone. */
void fake_disk_fail_syncs(struct fake_process *process, int code);
/* Cuts the process's power in place of the `changes`th change from now, to the files or the store;
 * 0 cancels. */
void fake_disk_crash_after(struct fake_process *process, unsigned changes);
/* How often files were synced. */
uint64_t fake_disk_syncs(const struct fake_process *process);
/* Removes all files. None may be open. */
void fake_disk_wipe(struct fake_process *process);
