/* base/file_io.h in the fake world. A file has the content and the name that readers see, and the
 * ones that a power cut would leave. */
#include <assert.h>
#include <stdlib.h>
#include <string.h>
#include <utlist.h>

#include "base/memory.h"
#include "tests/support/fake_internal.h"

#define SECTOR 512

struct range {
    size_t start;
    size_t end;
};

struct inode {
    char *name; /* NULL if it has none */
    char *durable_name;
    struct buffer content;
    struct buffer durable;
    struct range *unsynced;
    size_t unsynced_count;
    unsigned opens;
    struct inode *next;
};

/* A creation, a rename or (with no name) a removal that has not been synced. */
struct naming {
    struct inode *inode;
    char *name;
};

struct fake_drive {
    struct file_io disk;
    struct fake_process *process;
    struct inode *inodes;
    struct naming *namings;
    size_t naming_count;
    uint64_t capacity;
    uint64_t taken; /* by another program */
    uint64_t syncs;
    int failure;
    int sync_failure;
    unsigned changes_until_crash;
};

struct fake_file {
    struct file_io_handle file;
    struct inode *inode;
};

static struct fake_drive *drive_of(struct file_io *disk)
{
    return CONTAINER_OF(disk, struct fake_drive, disk);
}

static struct inode *inode_of(struct file_io_handle *file)
{
    return CONTAINER_OF(file, struct fake_file, file)->inode;
}

static bool coin(struct fake_drive *drive)
{
    return rng_below(&drive->process->world->rng, 2) == 0;
}

static void set_name(char **field, const char *name)
{
    char *copy = name != NULL ? memory_string(name) : NULL;
    free(*field);
    *field = copy;
}

static bool same_name(const char *a, const char *b)
{
    return a != NULL && b != NULL && strcmp(a, b) == 0;
}

static struct inode *find(struct fake_drive *drive, const char *name)
{
    struct inode *inode = drive->inodes;
    while (inode != NULL && !same_name(inode->name, name)) {
        inode = inode->next;
    }
    return inode;
}

static void give_name(struct fake_drive *drive, struct inode *inode, const char *name)
{
    struct inode *replaced = find(drive, name);
    if (replaced != NULL) {
        set_name(&replaced->name, NULL);
    }
    set_name(&inode->name, name);
    struct naming *naming = ARRAY_PUSH(drive->namings, drive->naming_count);
    *naming = (struct naming){inode, NULL};
    set_name(&naming->name, name);
}

/* Makes each pending naming durable, or in a power cut only some of them. */
static void settle_names(struct fake_drive *drive, bool power_cut)
{
    for (size_t i = 0; i < drive->naming_count; i++) {
        struct naming *naming = &drive->namings[i];
        if (!power_cut || coin(drive)) {
            for (struct inode *inode = drive->inodes; inode != NULL; inode = inode->next) {
                if (same_name(inode->durable_name, naming->name)) {
                    set_name(&inode->durable_name, NULL);
                }
            }
            set_name(&naming->inode->durable_name, naming->name);
        }
        free(naming->name);
    }
    drive->naming_count = 0;

    for (struct inode **at = &drive->inodes; *at != NULL;) {
        struct inode *inode = *at;
        set_name(&inode->name, inode->durable_name);
        if (inode->name != NULL || inode->opens > 0) {
            at = &inode->next;
            continue;
        }
        *at = inode->next;
        buffer_free(&inode->content);
        buffer_free(&inode->durable);
        free(inode->unsynced);
        free(inode);
    }
}

static void set_size(struct buffer *buffer, size_t size)
{
    if (size > buffer->size) {
        size_t added = size - buffer->size;
        memset(buffer_extend(buffer, added), 0, added);
    }
    buffer->size = size;
}

/* Makes the file's changes durable, or in a power cut only some sectors of them. */
static void settle_content(struct fake_drive *drive, struct inode *inode, bool power_cut)
{
    if (!power_cut || coin(drive)) {
        set_size(&inode->durable, inode->content.size);
    }
    for (size_t i = 0; i < inode->unsynced_count; i++) {
        size_t end = MIN(inode->unsynced[i].end, MIN(inode->durable.size, inode->content.size));
        bool whole = !power_cut || coin(drive);
        for (size_t at = inode->unsynced[i].start; at < end;) {
            size_t stop = whole ? end : MIN(end, at - at % SECTOR + SECTOR);
            if (whole || coin(drive)) {
                memcpy(inode->durable.data + at, inode->content.data + at, stop - at);
            }
            at = stop;
        }
    }
    inode->unsynced_count = 0;
}

static int fail_with(struct fake_drive *drive, int code, const char *name, struct error *err)
{
    return error_set(err, code, "%s/%s: %s", drive->disk.path, name != NULL ? name : "",
                     strerror(code));
}

bool fake_drive_has_power(struct fake_drive *drive)
{
    if (drive->changes_until_crash > 0 && --drive->changes_until_crash == 0) {
        fake_process_crash(drive->process, FAKE_POWER_CUT);
    }
    return !drive->process->crashed;
}

/* Every change starts here. */
static int admit_change(struct fake_drive *drive, const char *name, struct error *err)
{
    if (!fake_drive_has_power(drive)) {
        return fail_with(drive, EIO, "", err); /* the crash may have freed the name */
    }
    return drive->failure != 0 ? fail_with(drive, drive->failure, name, err) : 0;
}

static int admit_sync(struct fake_drive *drive, const char *name, struct error *err)
{
    int code = admit_change(drive, name, err);
    return code == 0 && drive->sync_failure != 0 ? fail_with(drive, drive->sync_failure, name, err)
                                                 : code;
}

static int fake_list(struct file_io *disk, struct buffer *names, struct error *err)
{
    (void)err;
    for (struct inode *inode = drive_of(disk)->inodes; inode != NULL; inode = inode->next) {
        if (inode->name != NULL) {
            buffer_put_slice(names, slice_of_string(inode->name));
        }
    }
    return 0;
}

static int fake_load(struct file_io *disk, const char *name, struct buffer *content,
                     struct error *err)
{
    struct inode *inode = find(drive_of(disk), name);
    if (inode == NULL) {
        return fail_with(drive_of(disk), ENOENT, name, err);
    }
    buffer_append(content, inode->content.data, inode->content.size);
    return 0;
}

static int fake_open(struct file_io *disk, const char *name, struct file_io_handle **file,
                     struct error *err)
{
    struct fake_drive *drive = drive_of(disk);
    struct inode *inode = find(drive, name);
    if (inode == NULL) {
        int code = admit_change(drive, name, err);
        if (code != 0) {
            return code;
        }
        inode = NEW(struct inode);
        LL_PREPEND(drive->inodes, inode);
        give_name(drive, inode, name);
    }
    struct fake_file *fake = NEW(struct fake_file);
    *fake = (struct fake_file){{disk}, inode};
    inode->opens++;
    *file = &fake->file;
    return 0;
}

static int fake_rename(struct file_io *disk, const char *from, const char *to, struct error *err)
{
    struct fake_drive *drive = drive_of(disk);
    int code = admit_change(drive, from, err);
    if (code != 0) {
        return code;
    }
    struct inode *inode = find(drive, from);
    if (inode == NULL) {
        return fail_with(drive, ENOENT, from, err);
    }
    give_name(drive, inode, to);
    return 0;
}

static int fake_remove(struct file_io *disk, const char *name, struct error *err)
{
    struct fake_drive *drive = drive_of(disk);
    int code = admit_change(drive, name, err);
    struct inode *inode = find(drive, name);
    if (code == 0 && inode != NULL) {
        give_name(drive, inode, NULL);
    }
    return code;
}

static int fake_sync_names(struct file_io *disk, struct error *err)
{
    int code = admit_sync(drive_of(disk), "", err);
    if (code == 0) {
        settle_names(drive_of(disk), false);
    }
    return code;
}

static uint64_t fake_available(struct file_io *disk)
{
    struct fake_drive *drive = drive_of(disk);
    return drive->capacity - MIN(drive->capacity, drive->taken + fake_disk_used(drive->process));
}

static int change_size(struct file_io_handle *file, size_t size, struct error *err)
{
    struct inode *inode = inode_of(file);
    size_t old_size = inode->content.size;
    if (size > old_size && size - old_size > fake_available(file->io)) {
        return fail_with(drive_of(file->io), ENOSPC, inode->name, err);
    }
    if (size > old_size && inode->durable.size > old_size) {
        *ARRAY_PUSH(inode->unsynced, inode->unsynced_count) = (struct range){old_size, size};
    }
    set_size(&inode->content, size);
    return 0;
}

static int fake_write(struct file_io_handle *file, uint64_t offset, const struct slice *parts,
                      size_t count, struct error *err)
{
    struct fake_drive *drive = drive_of(file->io);
    struct inode *inode = inode_of(file);
    int code = admit_change(drive, inode->name, err);
    if (drive->process->crashed) {
        return code;
    }
    size_t end = offset;
    for (size_t i = 0; i < count && (code == 0 || coin(drive)); i++) {
        if (change_size(file, MAX(inode->content.size, end + parts[i].size), err) != 0) {
            code = ENOSPC;
            break;
        }
        if (parts[i].size > 0) {
            memcpy(inode->content.data + end, parts[i].data, parts[i].size);
        }
        end += parts[i].size;
    }
    *ARRAY_PUSH(inode->unsynced, inode->unsynced_count) = (struct range){offset, end};
    return code;
}

static int fake_resize(struct file_io_handle *file, uint64_t size, struct error *err)
{
    int code = admit_change(drive_of(file->io), inode_of(file)->name, err);
    return code != 0 ? code : change_size(file, size, err);
}

static int fake_sync(struct file_io_handle *file, struct error *err)
{
    struct fake_drive *drive = drive_of(file->io);
    struct inode *inode = inode_of(file);
    int code = admit_sync(drive, inode->name, err);
    if (code == 0) {
        settle_content(drive, inode, false);
        drive->syncs++;
    } else if (!drive->process->crashed) {
        inode->unsynced_count = 0;
    }
    return code;
}

static void fake_close(struct file_io_handle *file)
{
    inode_of(file)->opens--;
    free(file);
}

static const struct file_io_ops fake_disk_ops = {
    .list = fake_list,
    .load = fake_load,
    .open = fake_open,
    .rename = fake_rename,
    .remove = fake_remove,
    .sync_names = fake_sync_names,
    .available = fake_available,
    .write = fake_write,
    .resize = fake_resize,
    .sync = fake_sync,
    .close = fake_close,
};

struct fake_drive *fake_drive_new(struct fake_process *process)
{
    struct fake_drive *drive = NEW(struct fake_drive);
    drive->disk = (struct file_io){&fake_disk_ops, "fake"};
    drive->process = process;
    drive->capacity = MIB * MIB;
    return drive;
}

void fake_drive_cut_power(struct fake_drive *drive)
{
    drive->changes_until_crash = 0;
    settle_names(drive, true);
    for (struct inode *inode = drive->inodes; inode != NULL; inode = inode->next) {
        settle_content(drive, inode, true);
        inode->content.size = 0;
        buffer_append(&inode->content, inode->durable.data, inode->durable.size);
    }
}

void fake_drive_free(struct fake_drive *drive)
{
    fake_disk_wipe(drive->process);
    free(drive->namings);
    free(drive);
}

struct file_io *fake_disk(struct fake_process *process)
{
    return &process->drive->disk;
}

void fake_disk_set_capacity(struct fake_process *process, uint64_t bytes)
{
    process->drive->capacity = bytes;
}

uint64_t fake_disk_capacity(const struct fake_process *process)
{
    return process->drive->capacity;
}

uint64_t fake_disk_used(const struct fake_process *process)
{
    uint64_t used = fake_store_used(process->store);
    for (struct inode *inode = process->drive->inodes; inode != NULL; inode = inode->next) {
        used += inode->name != NULL ? inode->content.size : 0;
    }
    return used;
}

void fake_disk_fail(struct fake_process *process, int code)
{
    process->drive->failure = code;
}

void fake_disk_fail_syncs(struct fake_process *process, int code)
{
    process->drive->sync_failure = code;
}

void fake_disk_fill(struct fake_process *process, uint64_t bytes_left)
{
    struct fake_drive *drive = process->drive;
    drive->taken = 0;
    drive->taken = MAX(fake_available(&drive->disk), bytes_left) - bytes_left;
}

void fake_disk_crash_after(struct fake_process *process, unsigned changes)
{
    process->drive->changes_until_crash = changes;
}

uint64_t fake_disk_syncs(const struct fake_process *process)
{
    return process->drive->syncs;
}

void fake_disk_wipe(struct fake_process *process)
{
    for (struct inode *inode = process->drive->inodes; inode != NULL; inode = inode->next) {
        assert(inode->opens == 0);
        give_name(process->drive, inode, NULL);
    }
    settle_names(process->drive, false);
}
