/* SQLite sees a file only after its header has been checked and its journal dealt with, so that a
 * file that is refused stays untouched.
 *
 * SQLite's own locking is off, because its locks belong to a process. Two locks on the open file
 * take its place; they also keep out a second handle in the same process, and survive a fork.
 * flock(2) is the one that every release of Varve takes. The other covers the bytes that SQLite
 * locks, so that no other program that uses SQLite writes the disk or rolls back its live journal.
 */
#include "store/backend/disk_file.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/directory_sync.h"
#include "base/memory.h"
#include "store/backend/disk_journal.h"
#include "store/backend/disk_recovery.h"
#include "store/backend/host_files.h"

#define PAGE_SIZE 4096
#define TEXT_OF(token) #token
#define TEXT(macro) TEXT_OF(macro)

#define SQLITE_LOCK_BYTES_START 0x40000000
#define SQLITE_LOCK_BYTES_COUNT 512

static const char settings[] = "PRAGMA locking_mode = EXCLUSIVE;"
                               "PRAGMA synchronous = FULL;"
                               "PRAGMA journal_size_limit = 1048576;"
                               "PRAGMA secure_delete = OFF;"
                               "PRAGMA cell_size_check = ON;"
                               "PRAGMA trusted_schema = OFF;";

/* A commit changes pages all over the index. A reader does as well with the kernel's cache. With
 * PERSIST, SQLite never removes the journal, whose name may have passed to another disk's. */
static const char writer_settings[] = "PRAGMA cache_size = -49152; PRAGMA journal_mode = PERSIST";
static const char reader_settings[] = "PRAGMA cache_size = -4096";

/* Writing the version again puts the header first in the journal, and advances its counter. */
static const char begin_transaction[] = "BEGIN; PRAGMA user_version = " TEXT(DISK_VERSION);

/* clang-format off */
static const char schema[] =
    "PRAGMA page_size = " TEXT(PAGE_SIZE) ";"
    "PRAGMA auto_vacuum = INCREMENTAL;"
    "BEGIN;"
    "PRAGMA application_id = " TEXT(DISK_APPLICATION_ID) ";"
    "PRAGMA user_version = " TEXT(DISK_VERSION) ";"
    "CREATE TABLE entries (key BLOB PRIMARY KEY, value BLOB NOT NULL) WITHOUT ROWID;"
    "CREATE TABLE extents (position INTEGER PRIMARY KEY, bytes BLOB NOT NULL);"
    "COMMIT;";
/* clang-format on */

/* Reads the header into `found`, and fails unless the file is as this handle has left it. */
static int check_untouched(const struct disk_file *file, struct disk_header *found,
                           struct error *err)
{
    int code = disk_header_read(file->fd, file->path, found, err);
    if (code != 0 && code != EINVAL && code != ERROR_FORMAT) {
        return code;
    }
    uint32_t advance = disk_header_counter(found) - disk_header_counter(&file->header);
    bool same = advance > 0 ? advance <= file->transactions
                            : memcmp(found, &file->header, sizeof *found) == 0 &&
                                  disk_header_check_size(found, file->fd, file->path, NULL) == 0;
    return code == 0 && same ? 0 : host_overwritten(file->path, err);
}

static int check_in_place(const struct disk_file *file, struct error *err)
{
    struct disk_header found;
    int code = host_check_name(file->fd, file->path, err);
    return code != 0 ? code : check_untouched(file, &found, err);
}

int disk_file_check(const struct disk_file *file, int result, struct error *err)
{
    switch (result) {
    case SQLITE_OK:
    case SQLITE_ROW:
    case SQLITE_DONE:
        return 0;
    case SQLITE_FULL:
        return error_set(err, ENOSPC, "the host's disk is full: free some space on it");
    case SQLITE_NOMEM:
        return error_set(err, ENOMEM, "out of memory");
    case SQLITE_READONLY:
    case SQLITE_CANTOPEN:
        return error_set(err, EACCES,
                         "cannot write the disk, or its journal in the same directory");
    case SQLITE_IOERR:
        return error_set(err, EIO, "cannot read or write the disk: %s",
                         strerror(error_nonzero(sqlite3_system_errno(file->db))));
    default:
        if (check_untouched(file, &(struct disk_header){0}, NULL) != 0) {
            return host_overwritten(file->path, err);
        }
        return error_set(err, ERROR_DAMAGED, "the disk's structure is damaged (%s)",
                         sqlite3_errstr(result));
    }
}

int disk_file_run(const struct disk_file *file, const char *sql, struct error *err)
{
    return disk_file_check(file, sqlite3_exec(file->db, sql, NULL, NULL, NULL), err);
}

/* Makes a new, empty journal, which SQLite opens at its next write. */
static int start_journal(struct disk_file *file, struct error *err)
{
    if (file->journal_fd >= 0) {
        close(file->journal_fd);
    }
    unlink(file->journal_path);
    file->journal_fd = open(file->journal_path, O_RDONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    return file->journal_fd >= 0 ? 0 : error_from_errno(err, "cannot make %s", file->journal_path);
}

/* Stamps the header before the first write, and replaces a journal that somebody has removed.
 * Giving up its lock makes SQLite close the old journal and read the header again. */
static int prepare_to_write(struct disk_file *file, struct error *err)
{
    if (file->stamped && host_check_name(file->journal_fd, file->journal_path, NULL) == 0) {
        return 0;
    }
    static const char unlock[] = "PRAGMA locking_mode = NORMAL; PRAGMA schema_version";
    static const char lock[] = "PRAGMA locking_mode = EXCLUSIVE; PRAGMA schema_version";
    int code = disk_file_run(file, unlock, err);
    code = code != 0 ? code : start_journal(file, err);
    if (code == 0 && !file->stamped) {
        code = disk_header_stamp(file->fd, file->path, &file->header, err);
        file->stamped = code == 0;
    }
    return code != 0 ? code : disk_file_run(file, lock, err);
}

int disk_file_begin(struct disk_file *file, struct error *err)
{
    int code = check_in_place(file, err);
    code = code != 0 ? code : prepare_to_write(file, err);
    if (code != 0) {
        return code;
    }
    file->transactions++;
    return disk_file_run(file, begin_transaction, err);
}

/* A commit counts only if it is in the file that has the disk's name, and that file is whole. */
static int confirm_commit(struct disk_file *file, struct error *err)
{
    struct disk_header found;
    int code = check_untouched(file, &found, err);
    if (code != 0) {
        return code;
    }
    if (disk_header_counter(&found) == disk_header_counter(&file->header) ||
        disk_header_check_size(&found, file->fd, file->path, NULL) != 0) {
        return host_overwritten(file->path, err);
    }
    file->header = found;
    file->transactions = 0;
    return host_check_name(file->fd, file->path, err);
}

int disk_file_end(struct disk_file *file, int code, struct error *err)
{
    code = code != 0 ? code : disk_file_run(file, "COMMIT", err);
    if (code == 0) {
        return confirm_commit(file, err);
    }
    if (!sqlite3_get_autocommit(file->db)) {
        disk_file_run(file, "ROLLBACK", NULL);
    }
    return code;
}

/* An "immutable" connection never looks at a journal or a write-ahead log. The caller frees it. */
static char *reader_uri(const char *path)
{
    struct buffer uri = {0};
    buffer_printf(&uri, "file:");
    for (const char *c = path; *c != '\0'; c++) {
        buffer_printf(&uri, strchr("%?#", *c) != NULL ? "%%%02x" : "%c", *c);
    }
    buffer_printf(&uri, "?immutable=1");
    char *text = slice_to_string(buffer_slice(&uri));
    buffer_free(&uri);
    return text;
}

static int connect_to(struct disk_file *file, bool writable, struct error *err)
{
    char *name = writable ? memory_string(file->path) : reader_uri(file->path);
    int flags = writable ? SQLITE_OPEN_READWRITE : SQLITE_OPEN_READONLY | SQLITE_OPEN_URI;
    int result = sqlite3_open_v2(name, &file->db, flags | SQLITE_OPEN_NOMUTEX, "unix-none");
    free(name);
    int code = disk_file_check(file, result, err);
    if (code == 0) {
        /* The file may come from anywhere, and must not bring behaviour of its own. */
        sqlite3_db_config(file->db, SQLITE_DBCONFIG_ENABLE_TRIGGER, 0, NULL);
        sqlite3_db_config(file->db, SQLITE_DBCONFIG_ENABLE_VIEW, 0, NULL);
    }
    return code;
}

static int configure(struct disk_file *file, bool writable, struct error *err)
{
    int code = disk_file_run(file, settings, err);
    return code != 0 ? code
                     : disk_file_run(file, writable ? writer_settings : reader_settings, err);
}

/* `type` is F_RDLCK or F_WRLCK. Where the file system has no such locks, nor has SQLite. */
static int lock_against_sqlite(int fd, short type, const char *path, struct error *err)
{
    struct flock range = {.l_type = type,
                          .l_whence = SEEK_SET,
                          .l_start = SQLITE_LOCK_BYTES_START,
                          .l_len = SQLITE_LOCK_BYTES_COUNT};
    if (fcntl(fd, F_OFD_SETLK, &range) != 0 && (errno == EAGAIN || errno == EACCES)) {
        return error_set(err, EBUSY, "%s is in use: end the program that has it open with SQLite",
                         path);
    }
    return 0;
}

static int lock(int fd, bool writer, const char *path, struct error *err)
{
    int code = host_lock(fd, writer, path, err);
    return code != 0 ? code : lock_against_sqlite(fd, writer ? F_WRLCK : F_RDLCK, path, err);
}

/* A reader that finds an unfinished commit becomes a writer for as long as the rollback takes. */
static int recover_for_reader(struct disk_file *file, disk_consistent_fn *is_consistent,
                              struct error *err)
{
    close(file->fd);
    file->fd = open(file->path, O_RDWR | O_NONBLOCK | O_CLOEXEC);
    if (file->fd < 0) {
        return error_from_errno(err, "cannot write %s, to undo the commit that a crash interrupted",
                                file->path);
    }
    int code = lock(file->fd, true, file->path, err);
    code = code != 0 ? code : disk_recover(file->fd, file->path, true, is_consistent, err);
    return code != 0 ? code : lock(file->fd, false, file->path, err);
}

static int load_header(struct disk_file *file, const char *path, struct error *err)
{
    int code = disk_header_read(file->fd, path, &file->header, err);
    return code != 0 ? code : disk_header_check_size(&file->header, file->fd, path, err);
}

static int open_existing(struct disk_file *file, const char *path, bool writable,
                         disk_consistent_fn *is_consistent, struct error *err)
{
    int code = disk_header_read(file->fd, path, &file->header, err);
    code = code != 0 ? code : disk_recover(file->fd, file->path, writable, is_consistent, err);
    if (code == EROFS && !writable) {
        code = recover_for_reader(file, is_consistent, err);
    }
    code = code != 0 ? code : load_header(file, path, err);
    if (code == 0 && writable && disk_header_asks_for_wal(&file->header)) {
        code = disk_header_stamp(file->fd, path, &file->header, err);
    }
    return code != 0 ? code : connect_to(file, writable, err);
}

static int open_new(struct disk_file *file, struct error *err)
{
    int code = disk_set_leftovers_aside(file->path, err);
    code = code != 0 ? code : connect_to(file, true, err);
    code = code != 0 ? code : disk_file_run(file, schema, err);
    code = code != 0 ? code : load_header(file, file->path, err);
    return code != 0 ? code : directory_sync_parent(file->path, err);
}

static int open_fd(const char *path, enum store_mode mode, int *fd, bool *created,
                   struct error *err)
{
    if (mode != STORE_READ_ONLY && mode != STORE_READ_WRITE) {
        *fd = open(path, O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
        *created = *fd >= 0;
        if (*created) {
            return 0;
        }
        if (errno != EEXIST) {
            return error_from_errno(err, "cannot make %s", path);
        }
        if (mode == STORE_CREATE_NEW) {
            return error_set(err, EEXIST, "%s already exists: choose another name", path);
        }
    }
    *fd = open(path, (mode == STORE_READ_ONLY ? O_RDONLY : O_RDWR) | O_NONBLOCK | O_CLOEXEC);
    if (*fd < 0 && errno == ENOENT) {
        return error_set(err, ENOENT, "there is no disk at %s: make it with `varve create`", path);
    }
    return *fd >= 0 ? 0 : error_from_errno(err, "cannot open %s", path);
}

static int resolve_paths(struct disk_file *file, const char *path, struct error *err)
{
    file->path = realpath(path, NULL);
    if (file->path == NULL) {
        return error_from_errno(err, "cannot open %s", path);
    }
    file->journal_path = memory_printf("%s" DISK_JOURNAL_SUFFIX, file->path);
    return 0;
}

int disk_file_open(const char *path, enum store_mode mode, disk_consistent_fn *is_consistent,
                   struct disk_file *file, struct error *err)
{
    *file = (struct disk_file){.fd = -1, .journal_fd = -1};
    bool writable = mode != STORE_READ_ONLY;
    bool created = false;
    int code = open_fd(path, mode, &file->fd, &created, err);
    code = code != 0 ? code : lock(file->fd, writable, path, err);
    code = code != 0 ? code : resolve_paths(file, path, err);
    if (code == 0) {
        code =
            created ? open_new(file, err) : open_existing(file, path, writable, is_consistent, err);
    }
    code = code != 0 ? code : configure(file, writable, err);
    if (code != 0) {
        disk_file_close(file);
        if (created) {
            unlink(path);
        }
    }
    return code;
}

/* Ends SQLite's integrity check with a failure unless its one row is "ok". */
static int stop_unless_ok(void *arg, int count, char **values, char **names)
{
    (void)arg;
    (void)names;
    return count != 1 || values[0] == NULL || strcmp(values[0], "ok") != 0;
}

int disk_file_inspect(const char *path, struct disk_file *file, struct error *err)
{
    *file = (struct disk_file){.fd = -1, .journal_fd = -1};
    int code = open_fd(path, STORE_READ_ONLY, &file->fd, NULL, err);
    code = code != 0 ? code : resolve_paths(file, path, err);
    code = code != 0 ? code : load_header(file, path, err);
    code = code != 0 ? code : connect_to(file, false, err);
    code = code != 0 ? code : configure(file, false, err);
    if (code == 0) {
        int result =
            sqlite3_exec(file->db, "PRAGMA integrity_check(1)", stop_unless_ok, NULL, NULL);
        code = disk_file_check(file, result, err);
    }
    if (code != 0) {
        disk_file_close(file);
    }
    return code;
}

/* The journal stays if a commit has failed and could not be rolled back. */
static void close_journal(struct disk_file *file)
{
    if (host_check_name(file->journal_fd, file->journal_path, NULL) == 0 &&
        disk_journal_is_idle(file->journal_fd)) {
        unlink(file->journal_path);
    }
    close(file->journal_fd);
}

void disk_file_close(struct disk_file *file)
{
    sqlite3_close(file->db);
    if (file->journal_fd >= 0) {
        close_journal(file);
    }
    if (file->fd >= 0) {
        close(file->fd);
    }
    free(file->journal_path);
    free(file->path);
    *file = (struct disk_file){.fd = -1, .journal_fd = -1};
}

int disk_backend_destroy(const char *path, struct error *err)
{
    int fd = -1;
    int code = open_fd(path, STORE_READ_ONLY, &fd, NULL, err);
    if (code != 0) {
        return code;
    }
    code = host_lock(fd, true, path, err);
    code = code != 0 ? code : lock_against_sqlite(fd, F_RDLCK, path, err);
    code = code != 0 ? code : disk_header_read(fd, path, &(struct disk_header){0}, err);
    if (code == 0 && unlink(path) != 0) {
        code = error_from_errno(err, "cannot remove %s", path);
    }
    if (code == 0) {
        char *journal = memory_printf("%s" DISK_JOURNAL_SUFFIX, path);
        unlink(journal);
        free(journal);
    }
    close(fd);
    return code;
}
