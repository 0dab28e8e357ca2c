#include "store/backend/disk_recovery.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/directory_sync.h"
#include "base/log.h"
#include "base/memory.h"
#include "store/backend/disk_journal.h"

#define WAL_SUFFIX "-wal"

struct recovery {
    int fd;
    const char *path;
    bool writer;
    disk_consistent_fn *is_consistent;
    struct disk_header header;
    char *journal;
};

/* Renames the file `path` + `suffix`, if there is one. */
static int set_aside(const char *path, const char *suffix, struct error *err)
{
    char *from = memory_printf("%s%s", path, suffix);
    char *to = memory_printf("%s.unused-%08" PRIx32, from, arc4random());
    struct stat status;
    int code = 0;
    if (lstat(from, &status) == 0) {
        code = rename(from, to) == 0
                   ? directory_sync_parent(to, err)
                   : error_from_errno(err, "cannot move %s, which is not this disk's", from);
        if (code == 0) {
            log_warning("%s does not belong to the disk as it is, and was renamed to %s", from, to);
        }
    }
    free(from);
    free(to);
    return code;
}

int disk_set_leftovers_aside(const char *path, struct error *err)
{
    int code = set_aside(path, DISK_JOURNAL_SUFFIX, err);
    return code != 0 ? code : set_aside(path, WAL_SUFFIX, err);
}

/* In a shared directory, somebody who may not write the disk could do so through a journal. */
static int check_owner(const struct recovery *recovery, uid_t owner, struct error *err)
{
    struct stat disk;
    if (fstat(recovery->fd, &disk) != 0) {
        return error_from_errno(err, "cannot examine %s", recovery->path);
    }
    if (owner == disk.st_uid || owner == geteuid() || owner == 0 ||
        (disk.st_mode & (S_IWGRP | S_IWOTH)) != 0) {
        return 0;
    }
    return error_set(err, EPERM,
                     "%s belongs to a user who may not write the disk: give it to the disk's owner "
                     "if a crash left it, or else move it away",
                     recovery->journal);
}

static int roll_back(const struct recovery *recovery, int journal, uid_t owner, struct error *err)
{
    int code = check_owner(recovery, owner, err);
    if (code != 0 || !recovery->writer) {
        return code != 0 ? code : error_set(err, EROFS, "%s needs recovery", recovery->path);
    }
    code = disk_journal_roll_back(journal, recovery->fd, &recovery->header, err);
    if (code != 0) {
        error_about(err, recovery->path);
        return code;
    }
    return unlink(recovery->journal) == 0
               ? directory_sync_parent(recovery->journal, err)
               : error_from_errno(err, "cannot remove %s", recovery->journal);
}

/* A reader's connection looks at no journal, so a reader goes on if it cannot tidy up. */
static int clear_away(const struct recovery *recovery, enum journal_verdict verdict,
                      struct error *err)
{
    int code = 0;
    if (verdict != JOURNAL_IDLE) {
        code = set_aside(recovery->path, DISK_JOURNAL_SUFFIX, err);
    } else if (unlink(recovery->journal) != 0 && errno != ENOENT) {
        code = error_from_errno(err, "cannot remove %s", recovery->journal);
    }
    return recovery->writer ? code : 0;
}

static int settle_journal(const struct recovery *recovery, struct error *err)
{
    struct stat status;
    if (lstat(recovery->journal, &status) != 0) {
        return errno == ENOENT || errno == ENAMETOOLONG
                   ? 0
                   : error_from_errno(err, "cannot examine %s", recovery->journal);
    }
    if (!S_ISREG(status.st_mode)) {
        return clear_away(recovery, JOURNAL_FOREIGN, err);
    }
    int journal = open(recovery->journal, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);
    if (journal < 0) {
        /* Another reader may have just cleared it away. */
        return errno == ENOENT ? 0 : error_from_errno(err, "cannot open %s", recovery->journal);
    }
    enum journal_verdict verdict = JOURNAL_FOREIGN;
    int code = disk_journal_judge(journal, recovery->fd, &recovery->header, &verdict, err);
    if (code != 0) {
        error_about(err, recovery->path);
    } else if (verdict == JOURNAL_OWN ||
               (verdict == JOURNAL_PLAUSIBLE && !recovery->is_consistent(recovery->path))) {
        code = roll_back(recovery, journal, status.st_uid, err);
    } else {
        code = clear_away(recovery, verdict, err);
    }
    close(journal);
    return code;
}

/* Varve makes no write-ahead log, but SQLite would apply one that it found. If another program has
 * switched the disk to one, the log may hold commits, and only the user can say whose they are. */
static int settle_wal(const struct recovery *recovery, struct error *err)
{
    char *wal = memory_printf("%s" WAL_SUFFIX, recovery->path);
    struct stat status;
    int code = 0;
    if (disk_header_asks_for_wal(&recovery->header) && lstat(wal, &status) == 0 &&
        status.st_size > 0) {
        code = error_set(err, EUCLEAN,
                         "%s may hold changes to the disk: if it does, run `sqlite3 DISK 'PRAGMA "
                         "journal_mode = DELETE'`, or else move it away",
                         wal);
    } else if (recovery->writer) {
        code = set_aside(recovery->path, WAL_SUFFIX, err);
    }
    free(wal);
    return code;
}

int disk_recover(int fd, const char *path, bool writer, disk_consistent_fn *is_consistent,
                 struct error *err)
{
    struct recovery recovery = {fd, path, writer, is_consistent,
                                .journal = memory_printf("%s" DISK_JOURNAL_SUFFIX, path)};
    int code = disk_header_read(fd, path, &recovery.header, err);
    code = code != 0 ? code : settle_journal(&recovery, err);
    code = code != 0 ? code : settle_wal(&recovery, err);
    free(recovery.journal);
    return code;
}
