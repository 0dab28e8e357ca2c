/* Jobs: changes to a volume other than operations on its live tree, such as a restore, a snapshot
 * or a sweep. A job is a series of steps. They take turns with the flusher's commits, one at a
 * time, and each starts only when all before it are applied, so it can read what they packed. */
#pragma once

#include "fs/format/head.h"

enum job_order {
    JOB_BETWEEN_COMMITS, /* uncommitted changes stay uncommitted */
    JOB_AFTER_COMMIT,    /* every change made before the job began is committed first */
    /* The same, and no file changes or opens until the job ends. Only such a job may publish. */
    JOB_EXCLUSIVE,
};

/* What a step works with, on a worker thread. */
struct job_step {
    struct volume *volume; /* may be locked */
    const struct head *head;
    struct packer *packer;
    int64_t time;    /* for a commit: now, or later than `head` if that is in the future */
    int64_t wall;    /* now */
    uint64_t change; /* a fresh value for the `change` of the inodes that the job alters */
    /* No inode number from here on has been handed out. A step that takes some advances it. */
    uint64_t next_ino;
    /* Sorted. A job that removes one of these inodes keeps it in the inode table with no links,
     * and packs its RECORD_ORPHAN. */
    const uint64_t *held_inodes;
    size_t held_count;
    /* The times of the commits that clients have pinned, sorted. None is added during a step. */
    const int64_t *pins;
    size_t pin_count;
    int64_t oldest_base; /* uncommitted clones may refer to this commit, or any later one */
    const atomic_bool *cancelled; /* a long step returns ECANCELED once this is set */

    /* The step may set these. */
    struct volume_settings settings; /* with `settings_changed`: the size or the wrapped key */
    bool settings_changed;
    bool more; /* another step follows */
    /* In the last step: the new present. The step fills `inodes`, `root` and `used`. */
    struct head next;
    bool publish;
    bool
        retimed; /* instead: `next` is the present under another time, and the step has packed it */
    /* In the last step: the answer to the command, under 4 KiB. It is stored in the clear, so it
     * holds no file's name. The engine frees it. */
    cJSON *result;
};

struct job_type {
    enum job_order order;
    /* Keep a step short, as commits wait for it, and pack no more than about 16 MiB. A failure
     * ends the job and drops the step's records; objects that it packed may stay. */
    int (*step)(void *arg, struct job_step *step, struct error *err);
    /* Optional. On the loop, exactly once: when the last step is durable, or with the failure.
     * ERROR_NOT_LEADER means that the live volume is closing: start nothing more on it. */
    void (*finished)(void *arg, const struct error *failure);
};

/* A volume as its leader holds it; see node/engine/volume/live_volume.h. */
struct live_volume;

/* Starts a job that no client waits for. For a command's job see call_start_job(). */
void job_start(struct live_volume *live, const struct job_type *type, void *arg);
