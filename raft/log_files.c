/* Batches are appended to the newest of the files log-N. When that is full, a spare file gets a
 * header, is synced, and is renamed to log-N+1, so a file of that name always has a header. Files
 * whose entries have been compacted away become spares: overwriting blocks that exist makes a sync
 * cheaper, and needs no free space. Starting a file takes three syncs, so large batches overrun its
 * size rather than start one each. Some spares are made ahead, so that a node whose disk has filled
 * up can still vote and lead.
 *
 * A power cut can leave a torn batch at the very end, which nobody was told about and which the
 * next batch overwrites; and files from before a gap in the numbers, whose retirement it undid.
 * Anything else that is wrong is damage, and the log is refused. */
#include "raft/log_files.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <xxhash.h>

#include "base/memory.h"

#define LOG_PREFIX "log-"
#define SPARE_PREFIX "spare-"
/* SPARES_MAX and OVERRUN_MAX count in files of the usual size. */
#define SPARES_MAX 6
#define OVERRUN_MAX 8
#define BATCHES_PER_FILE_MIN 6
#define SMALL_BATCH (64 * KIB)
/* Spares that have never been written have numbers from here on. */
#define FIRST_BLANK (UINT64_C(1) << 63)

struct file_name {
    char text[32];
};

struct numbers {
    uint64_t *items;
    size_t count;
};

struct log_file {
    uint64_t sequence;
    uint64_t last_index; /* the highest in it */
    uint64_t size;
};

struct file_list {
    struct log_file *items;
    size_t count;
};

struct log_files {
    struct file_io *io;
    size_t file_size;
    uint64_t seed;
    struct file_list logs;   /* oldest first */
    struct file_list spares; /* the last is used first */
    size_t spares_kept;
    /* The newest file, if there is one. */
    struct file_io_handle *file;
    struct file_header header;
    uint64_t end;
    size_t batches; /* written to it by this process */
    bool closing;   /* the next file may exist, and says where this one ends */
    bool unsynced;  /* a whole batch may lie at `end`, so the file must not be closed there */
};

static struct file_name name_of(const char *prefix, uint64_t number)
{
    struct file_name name;
    snprintf(name.text, sizeof name.text, "%s%016" PRIx64, prefix, number);
    return name;
}

static void push(struct file_list *list, struct log_file file)
{
    *ARRAY_PUSH(list->items, list->count) = file;
}

static struct log_file *last_of(const struct file_list *list)
{
    return &list->items[list->count - 1];
}

static int compare_numbers(const void *a, const void *b)
{
    uint64_t left = *(const uint64_t *)a;
    uint64_t right = *(const uint64_t *)b;
    return (left > right) - (left < right);
}

/* The numbers of the files with this prefix, in order. */
static struct numbers numbers_in(struct slice names, const char *prefix)
{
    struct numbers numbers = {0};
    for (struct cursor cursor = cursor_of(names); cursor_more(&cursor);) {
        char *name = slice_to_string(cursor_slice(&cursor));
        uint64_t number = strtoull(name + MIN(strlen(prefix), strlen(name)), NULL, 16);
        if (strcmp(name, name_of(prefix, number).text) == 0) {
            *ARRAY_PUSH(numbers.items, numbers.count) = number;
        }
        free(name);
    }
    if (numbers.count > 0) {
        qsort(numbers.items, numbers.count, sizeof *numbers.items, compare_numbers);
    }
    return numbers;
}

static int write_and_sync(struct file_io_handle *file, uint64_t offset, const struct slice *parts,
                          size_t count, struct error *err)
{
    int code = file_io_write(file, offset, parts, count, err);
    return code != 0 ? code : file_io_sync(file, err);
}

/* The last batch may be only in the kernel's cache, and after a failed sync only writing it again
 * gets it out. */
static int resume_file(struct log_files *files, const char *name, struct slice content,
                       const struct file_extent *extent, struct error *err)
{
    struct slice last = slice_of(content.data + extent->last_start,
                                 MIN(extent->end, content.size) - extent->last_start);
    int code = file_io_open(files->io, name, &files->file, err);
    if (code == 0) {
        code = write_and_sync(files->file, extent->last_start, &last, 1, err);
    }
    return code != 0 ? code : file_io_sync_names(files->io, err);
}

static int replay_file(struct log_files *files, uint64_t sequence, struct slice content,
                       struct memory_log *log, struct file_extent *extent, struct error *err)
{
    int code = file_header_read(content, &files->header, err);
    if (code != 0) {
        return code;
    }
    if (files->header.sequence != sequence) {
        return error_set(err, ERROR_DAMAGED, "it has another file's header");
    }
    if (files->logs.count > 0 && files->header.previous_end != files->end) {
        return error_set(err, ERROR_DAMAGED, "the end of the file before it is damaged");
    }
    return batch_replay_file(content, files->header.salt, log, extent, err);
}

static int load_file(struct log_files *files, uint64_t sequence, bool newest,
                     struct memory_log *log, struct error *err)
{
    struct file_name name = name_of(LOG_PREFIX, sequence);
    struct buffer content = {0};
    struct file_extent extent = {0};
    int code = file_io_load(files->io, name.text, &content, err);
    if (code == 0) {
        code = replay_file(files, sequence, buffer_slice(&content), log, &extent, err);
        if (code != 0) {
            error_prefix(err, "%s/%s", files->io->path, name.text);
        }
    }
    if (code == 0 && newest) {
        code = resume_file(files, name.text, buffer_slice(&content), &extent, err);
    }
    push(&files->logs, (struct log_file){sequence, extent.last_index, content.size});
    files->end = extent.end;
    buffer_free(&content);
    return code;
}

static int load_files(struct log_files *files, struct numbers logs, struct memory_log *log,
                      struct error *err)
{
    size_t start = logs.count > 0 ? logs.count - 1 : 0;
    while (start > 0 && logs.items[start - 1] + 1 == logs.items[start]) {
        start--;
    }
    int code = 0;
    for (size_t i = start; i < logs.count && code == 0; i++) {
        code = load_file(files, logs.items[i], i + 1 == logs.count, log, err);
    }
    bool lost_state = log->state.id == 0 && files->header.sequence > 1;
    if (code == 0 && (lost_state || !memory_log_is_whole(log))) {
        code = error_set(err, ERROR_DAMAGED, "%s: a file of the log is missing", files->io->path);
    }
    for (size_t i = 0; i < start && code == 0; i++) {
        code = file_io_remove(files->io, name_of(LOG_PREFIX, logs.items[i]).text, err);
    }
    return code;
}

int log_files_open(struct file_io *io, size_t file_size, uint64_t seed, struct memory_log *log,
                   struct log_files **files, struct error *err)
{
    struct log_files *opened = NEW(struct log_files);
    *opened = (struct log_files){.io = io, .file_size = file_size, .seed = seed};
    struct buffer names = {0};
    int code = file_io_list(io, &names, err);
    if (code == 0) {
        struct numbers logs = numbers_in(buffer_slice(&names), LOG_PREFIX);
        struct numbers spares = numbers_in(buffer_slice(&names), SPARE_PREFIX);
        for (size_t i = 0; i < spares.count; i++) {
            push(&opened->spares, (struct log_file){.sequence = spares.items[i]});
        }
        code = load_files(opened, logs, log, err);
        free(logs.items);
        free(spares.items);
    }
    buffer_free(&names);
    if (code != 0) {
        log_files_close(opened);
        return code;
    }
    *files = opened;
    return 0;
}

void log_files_close(struct log_files *files)
{
    if (files->file != NULL) {
        file_io_close(files->file);
    }
    free(files->logs.items);
    free(files->spares.items);
    free(files);
}

/* With `fill`, writes the whole file: that pays back in cheaper syncs if batches are small. */
static int prepare_file(struct file_io_handle *file, uint64_t size,
                        const struct file_header *header, bool fill, struct error *err)
{
    int code = file_io_resize(file, size, err);
    if (code != 0) {
        return code;
    }
    struct buffer bytes = {0};
    file_header_put(&bytes, header);
    if (fill && size > bytes.size) {
        size_t rest = size - bytes.size;
        memset(buffer_extend(&bytes, rest), 0, rest);
    }
    struct slice part = buffer_slice(&bytes);
    code = write_and_sync(file, 0, &part, 1, err);
    buffer_free(&bytes);
    return code;
}

static int start_file(struct log_files *files, bool small_batches, struct error *err)
{
    struct file_header header = {.sequence = files->header.sequence + 1,
                                 .previous_end = files->end};
    header.salt = XXH3_64bits_withSeed(&header.sequence, sizeof header.sequence, files->seed);
    bool fresh = files->spares.count == 0;
    if (fresh) {
        push(&files->spares, (struct log_file){.sequence = header.sequence});
    }
    struct file_name spare = name_of(SPARE_PREFIX, last_of(&files->spares)->sequence);
    uint64_t size = MAX(small_batches ? 0 : last_of(&files->spares)->size, files->file_size);

    /* A spare's old name must be gone for good before its content is. */
    struct file_io_handle *file = NULL;
    int code = file_io_sync_names(files->io, err);
    code = code != 0 ? code : file_io_open(files->io, spare.text, &file, err);
    if (code != 0) {
        return code;
    }
    struct file_name name = name_of(LOG_PREFIX, header.sequence);
    bool blank = fresh || last_of(&files->spares)->sequence >= FIRST_BLANK;
    code = prepare_file(file, size, &header, blank && small_batches, err);
    code = code != 0 ? code : file_io_rename(files->io, spare.text, name.text, err);
    file_io_close(file);
    code = code != 0 ? code : file_io_sync_names(files->io, err);
    code = code != 0 ? code : file_io_open(files->io, name.text, &file, err);
    if (code != 0) {
        return code;
    }
    if (files->file != NULL) {
        file_io_close(files->file);
    }
    files->spares.count--;
    files->file = file;
    files->header = header;
    files->end = BLOCK_SIZE;
    files->batches = 0;
    push(&files->logs, (struct log_file){.sequence = header.sequence, .size = size});
    return 0;
}

static bool wants_spare(const struct log_files *files)
{
    uint64_t size = 0;
    for (size_t i = 0; i < files->spares.count; i++) {
        size += MAX(files->spares.items[i].size, files->file_size);
    }
    return size < (SPARES_MAX + files->spares_kept) * files->file_size;
}

/* Gives the spare the usual size, making it if it is missing. Removes it if that fails. */
static bool reserve_spare(struct log_files *files, struct log_file *spare)
{
    struct file_name name = name_of(SPARE_PREFIX, spare->sequence);
    struct file_io_handle *file = NULL;
    int code = file_io_open(files->io, name.text, &file, NULL);
    if (code == 0) {
        code = file_io_resize(file, files->file_size, NULL);
        file_io_close(file);
    }
    if (code != 0) {
        (void)file_io_remove(files->io, name.text, NULL);
    }
    spare->size = files->file_size;
    return code == 0;
}

/* A failure here loses nothing, and the next batch tries again. */
static void make_spares(struct log_files *files)
{
    struct file_list *spares = &files->spares;
    while (spares->count < files->spares_kept &&
           file_io_available(files->io) > 2 * files->spares_kept * files->file_size) {
        struct log_file blank = {.sequence = FIRST_BLANK};
        for (size_t i = 0; i < spares->count; i++) {
            blank.sequence = MAX(blank.sequence, spares->items[i].sequence + 1);
        }
        if (!reserve_spare(files, &blank)) {
            return;
        }
        /* Put the blank spare at the front, so that used ones are taken first: overwriting those
         * makes for cheaper syncs. */
        push(spares, blank);
        memmove(spares->items + 1, spares->items, (spares->count - 1) * sizeof blank);
        spares->items[0] = blank;
    }
}

/* A crash may have left a spare that was being made. */
void log_files_keep_spares(struct log_files *files, size_t count)
{
    files->spares_kept = count;
    struct file_list found = files->spares;
    files->spares = (struct file_list){0};
    while (found.count > 0) {
        struct log_file *spare = &found.items[--found.count];
        if (spare->sequence < FIRST_BLANK || reserve_spare(files, spare)) {
            push(&files->spares, *spare);
        }
    }
    free(found.items);
    make_spares(files);
}

/* A failure here loses nothing, and the next batch tries again. */
static void retire_files(struct log_files *files, uint64_t first_index)
{
    struct file_list *logs = &files->logs;
    while (logs->count > 1 && logs->items[0].last_index < first_index) {
        struct log_file oldest = logs->items[0];
        struct file_name name = name_of(LOG_PREFIX, oldest.sequence);
        struct file_name spare = name_of(SPARE_PREFIX, oldest.sequence);
        bool keep = wants_spare(files);
        if ((keep ? file_io_rename(files->io, name.text, spare.text, NULL)
                  : file_io_remove(files->io, name.text, NULL)) != 0) {
            return;
        }
        if (keep) {
            push(&files->spares, oldest);
        }
        memmove(logs->items, logs->items + 1, --logs->count * sizeof *logs->items);
    }
}

static bool is_full(const struct log_files *files)
{
    return files->end >=
           files->file_size * (files->batches < BATCHES_PER_FILE_MIN ? OVERRUN_MAX : 1);
}

static bool lacks_room_for(const struct log_files *files, uint64_t size)
{
    uint64_t allocated = last_of(&files->logs)->size;
    return files->end + size > allocated &&
           file_io_available(files->io) < files->end + size - allocated;
}

/* On a full disk a file cannot overrun its size. A batch that fits a spare starts one; a larger one
 * gets the space of all spares but one. Returns whether to start a file. */
static bool make_room(struct log_files *files, uint64_t size)
{
    if (files->spares.count == 0 || !lacks_room_for(files, size)) {
        return false;
    }
    if (BLOCK_SIZE + size <= files->file_size && !files->unsynced) {
        return true;
    }
    while (files->spares.count > 1 && lacks_room_for(files, size)) {
        struct file_name name = name_of(SPARE_PREFIX, last_of(&files->spares)->sequence);
        if (file_io_remove(files->io, name.text, NULL) != 0) {
            break;
        }
        files->spares.count--;
    }
    return false;
}

static int start_file_for(struct log_files *files, const struct batch *batch, struct error *err)
{
    bool small = batch->count == 0 || batch->entries[0].bytes.size < SMALL_BATCH;
    int code = start_file(files, small, err);
    files->closing = code != 0;
    return code;
}

static int append_batch(struct log_files *files, const struct batch *batch, struct error *err)
{
    struct buffer head = {0};
    struct slice *parts = batch_encode(batch, files->header.salt, files->end, &head);
    uint64_t size = 0;
    for (size_t i = 0; i < batch->count + 2; i++) {
        size += parts[i].size;
    }
    int code = 0;
    if (make_room(files, size)) {
        code = start_file_for(files, batch, err);
        free(parts);
        parts = batch_encode(batch, files->header.salt, files->end, &head);
    }
    code = code != 0 ? code : file_io_write(files->file, files->end, parts, batch->count + 2, err);
    if (code == 0) {
        code = file_io_sync(files->file, err);
        files->unsynced = code != 0;
    }
    files->end += code == 0 ? size : 0;
    free(parts);
    buffer_free(&head);
    return code;
}

int log_files_write(struct log_files *files, const struct batch *batch, struct error *err)
{
    bool needs_file = files->file == NULL || files->closing || is_full(files);
    int code = needs_file ? start_file_for(files, batch, err) : 0;
    code = code != 0 ? code : append_batch(files, batch, err);
    if (code == 0) {
        struct log_file *newest = last_of(&files->logs);
        newest->last_index = MAX(newest->last_index, batch->from + batch->count - 1);
        newest->size = MAX(newest->size, files->end);
        files->batches++;
        retire_files(files, batch->state.first);
        make_spares(files);
    }
    return code;
}

int log_files_save(struct log_files *files, struct memory_log *log, struct error *err)
{
    struct batch batch;
    batch_take(&batch, log);
    int code = log_files_write(files, &batch, err);
    batch_free(&batch);
    return code;
}
