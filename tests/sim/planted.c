/* Bugs planted on purpose, to show that the simulator finds them. The linker's --wrap puts these
 * functions between the product's own, so the product holds no trace of them. */
#include <string.h>

#include "base/memory.h"
#include "node/ledger.h"
#include "node/locks.h"
#include "tests/sim/sim.h"

enum bug {
    BUG_NONE,
    BUG_NO_SYNC,    /* the log acknowledges what it has not synced */
    BUG_NO_DEDUP,   /* a new leader forgets which changes it already has */
    BUG_NO_LEASE,   /* a leader answers for as long as it believes that it leads */
    BUG_NO_RECLAIM, /* clients do not claim their locks again */
};

static const char *const names[] = {"none", "no-sync", "no-dedup", "no-lease", "no-reclaim"};
static enum bug planted;

bool plant(const char *bug)
{
    for (size_t i = 0; i < COUNT_OF(names); i++) {
        if (strcmp(bug, names[i]) == 0) {
            planted = (enum bug)i;
            return true;
        }
    }
    return false;
}

#define WRAP(type, name, ...)                                                                      \
    type __real_##name(__VA_ARGS__);                                                               \
    type __wrap_##name(__VA_ARGS__);                                                               \
    type __wrap_##name(__VA_ARGS__)

static int skip_sync(struct disk_file *file, struct error *err)
{
    (void)file;
    (void)err;
    return 0;
}

WRAP(struct disk *, fake_disk, struct fake_process *process)
{
    static struct disk_ops careless;
    struct disk *disk = __real_fake_disk(process);
    if (planted == BUG_NO_SYNC) {
        careless = *disk->ops;
        careless.sync = skip_sync;
        disk->ops = &careless;
    }
    return disk;
}

WRAP(int, ledger_decode, struct slice bytes, struct ledger *ledger, struct error *err)
{
    int code = __real_ledger_decode(bytes, ledger, err);
    if (planted == BUG_NO_DEDUP) {
        ledger_forget(ledger, UINT64_MAX);
        ledger->applied = 0;
    }
    return code;
}

WRAP(bool, consensus_leased, const struct consensus *consensus)
{
    return planted == BUG_NO_LEASE || __real_consensus_leased(consensus);
}

WRAP(void, locks_encode, struct buffer *out, const struct locks *locks)
{
    if (planted != BUG_NO_RECLAIM) {
        __real_locks_encode(out, locks);
    }
}
