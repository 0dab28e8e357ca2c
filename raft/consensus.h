/* One node's part in a replicated log: c-raft, with our log files, transport and guards around it.
 *
 * The owner submits entries while this node leads, reads committed entries by their index, and
 * tells how far it has got. After each `changed` it looks at consensus_status() for what to do.
 * Everything happens on the loop's thread, and `changed` never runs inside a call made here. */
#pragma once

#include "base/file_io.h"
#include "base/runtime.h"
#include "net/link.h"
#include "raft/cluster_config.h"
#include "raft/log_mark.h"

/* The entry that founds a cluster. It carries no data, so an empty store has applied it. */
#define FOUNDING_INDEX 1
#define ENTRY_MAX_SIZE ((size_t)7 << 20)
#define TROUBLE_MAX 255

/* What we add to c-raft to make it safe; docs/architecture.md explains each. Only tests turn one
 * off, to show what it prevents. */
enum guard {
    GUARD_SYNC_FIRST = 1 << 0,
    GUARD_MATCHED_ACK = 1 << 1,
    GUARD_MATCHED_COMMIT = 1 << 2,
    GUARD_OWN_TERM = 1 << 3,
    GUARD_STEPWISE_COMMIT = 1 << 4,
    GUARD_CONFIG_ROLLBACK = 1 << 5,
    GUARD_WINDOW = 1 << 6,
    GUARD_SOLE_VOTER = 1 << 7,
    GUARD_PRE_VOTE_TERM = 1 << 8,
    GUARD_PROMISE = 1 << 9,
    GUARD_HAND_OVER = 1 << 10,
    GUARD_LEASE = 1 << 11,
};

struct consensus_settings {
    uint64_t id;
    /* Used only while the disk is empty. The cluster is founded, with these as its voters, once all
     * of them are running with empty disks. A node that finds the cluster already there, or that is
     * not among them, waits for the leader to take it in. */
    struct cluster_config founders;
    /* A follower stands for election after between one and two of these without a leader. */
    uint64_t election_timeout_ms;
    /* The log is compacted whenever it has grown by this much, and keeps twice as much. */
    size_t compaction_bytes;
    /* Whether the owner answers only after consensus_confirm(), and not by the lease alone. */
    bool quorum_reads;
    unsigned disabled_guards;
};

/* With no id and no founders. */
struct consensus_settings consensus_default_settings(void);

/* All that it points to outlives the consensus. */
struct consensus_context {
    struct runtime *runtime;
    struct network *network;
    struct file_io *disk;
    runtime_fn *changed;
    void *arg;
};

struct consensus;

/* Loads the log, blocking. `applied` is how far the owner's store has got. Fails if the log is
 * damaged, is another node's, or is missing although `applied` is not 0. */
int consensus_open(const struct consensus_context *context,
                   const struct consensus_settings *settings, uint64_t applied,
                   struct consensus **consensus, struct error *err);
void consensus_free(struct consensus *consensus);
/* Takes an accepted CHANNEL_RAFT link. */
void consensus_accept(struct consensus *consensus, struct link *link);

/* What a stopped node holds. Fails if its log is not that of the member `id`. */
int consensus_inspect(struct runtime *runtime, struct file_io *disk, uint64_t id, uint64_t applied,
                      struct log_mark *mark, struct error *err);
/* Makes a stopped node the only member of a new cluster, which has all that this node has. */
int consensus_recover(struct runtime *runtime, struct file_io *disk, uint64_t id, uint64_t applied,
                      struct error *err);

/* The log */

struct consensus_status {
    uint64_t term;
    uint64_t leader; /* 0 if unknown; during a hand-over, the successor */
    /* Not 0 while this node leads: a committed entry of this term, which follows all entries of
     * earlier terms. Once it has fallen to 0, it stays so for the rest of the term. */
    uint64_t barrier;
    uint64_t first; /* the oldest entry that can be read */
    uint64_t committed;
    uint64_t sync_wanted;  /* compaction waits until `synced` reaches this */
    uint64_t fetch_wanted; /* the log cannot go on until `synced` does, by a copy from a peer */
    bool stalled;          /* this node leads, and its entries make no progress */
};

struct consensus_status consensus_status(const struct consensus *consensus);

/* Adds up to ENTRY_MAX_SIZE bytes to the log, taking the reference, and returns their index. Only
 * while `barrier` is not 0. The entry is this one if the index is committed while that lasts. */
uint64_t consensus_submit(struct consensus *consensus, struct blob *data);
/* An entry from `first` to `committed`; the log's own entries are empty. Returns a new reference
 * to what keeps `data` alive, or NULL. */
struct blob *consensus_read(const struct consensus *consensus, uint64_t index, struct slice *data);

/* How the owner is doing. */
struct consensus_progress {
    uint64_t applied; /* acknowledgements slow down while this is far behind `committed` */
    uint64_t synced;  /* all up to here would survive a power cut without the log */
    uint64_t available;
    uint64_t room; /* the part of the available bytes that new data may take */
    /* Unless this is empty, the node gives up leading. It then stands for election only when no
     * other node can win, and leads only to pass its log on. */
    char trouble[TROUBLE_MAX + 1];
};

void consensus_set_progress(struct consensus *consensus, const struct consensus_progress *progress);

/* Leading */

/* Whether this node leads, and no other can at this instant. */
bool consensus_leased(const struct consensus *consensus);
/* The lease trusts this node's clock to have run. These two prove the lead with no clock, in one
 * round trip: once consensus_confirmed() has reached the result of consensus_confirm(), this node
 * is known to have led at some instant after that call. */
int64_t consensus_confirm(struct consensus *consensus);
int64_t consensus_confirmed(const struct consensus *consensus);
/* The wall clock; or the median of the members' clocks, if this node's is far from that. */
int64_t consensus_wall(const struct consensus *consensus);
/* How far a member's clock is ahead of consensus_wall(); 0 if that is not known. */
int64_t consensus_clock_error(const struct consensus *consensus, uint64_t id);
/* The room that this node and a majority of the voters have. */
uint64_t consensus_room(const struct consensus *consensus);

/* Checks that the member `*id` could take over now. If `*id` is 0, sets it to the best one. */
int consensus_choose_successor(const struct consensus *consensus, uint64_t *id, struct error *err);
/* Stops leading at once. If the successor is 0 or does not take over, an ordinary election follows.
 */
void consensus_hand_over(struct consensus *consensus, uint64_t successor);

/* Members */

enum presence {
    PRESENCE_DOWN,
    PRESENCE_UP,
    PRESENCE_BLANK,   /* it answers, and its data directory is empty */
    PRESENCE_FOREIGN, /* what answers at its address is another node, or of another cluster */
};

/* What a node says of itself. */
struct health {
    uint64_t term;
    uint64_t leader;
    uint64_t committed;
    uint64_t last_index; /* of its log; 0 from release 0.1 */
    uint64_t last_term;
    bool candidate;
    bool stalled; /* it leads, and its entries make no progress */
    bool disowns; /* its configuration does not have the node that asked */
    int64_t wall;
    struct consensus_progress progress;
};

struct member_status {
    enum presence presence;
    struct health health; /* unless it is down */
    bool other_disk;      /* it is up, with another data directory than the configuration names */
    bool blocked;         /* it is up, but this node's large messages do not reach it */
};

/* The latest, committed or not; the founders while this node is in no cluster. Valid until the
 * loop runs on. */
const struct cluster_config *consensus_config(const struct consensus *consensus);
/* NULL if it is unknown. A node that the log has left behind may know it only from the snapshot on
 * offer, and not as a member. Valid until the loop runs on. */
const struct member *consensus_leader(const struct consensus *consensus);
/* Of any member, or of this node. */
struct member_status consensus_member_status(const struct consensus *consensus, uint64_t id);
/* Asks every member how it is. */
void consensus_survey(struct consensus *consensus);
/* Whether every member that can be reached has answered a question asked at `since` or later. */
bool consensus_surveyed(const struct consensus *consensus, int64_t since);

enum amendment_kind {
    AMEND_ADD, /* as a joining member */
    AMEND_PROMOTE,
    AMEND_REMOVE, /* any member but the leader */
};

struct amendment {
    enum amendment_kind kind;
    uint64_t id;
    const char *name; /* these two for AMEND_ADD */
    const char *address;
};

/* Starts a change, and sets `change->id` if that was 0 for an addition. Refuses one that would
 * leave no working majority, and fails with EBUSY while consensus_changing(). */
int consensus_change(struct consensus *consensus, struct amendment *change, struct error *err);
/* Whether this leader's last change is still on its way. Afterwards the configuration shows if it
 * was made: a promotion is given up if the member cannot keep pace. */
bool consensus_changing(const struct consensus *consensus);
