/* A directory, or some of its entries, as a ZIP archive that is made while it is sent. */
#include <archive.h>
#include <archive_entry.h>
#include <locale.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

#include "base/ascii.h"
#include "base/memory.h"
#include "base/text.h"
#include "client/path.h"
#include "client/tree/item.h"
#include "web/routes.h"
#include "web/stream.h"

#define BLOCK_SIZE MIB

struct packing {
    struct varve *handle;
    int64_t view;
    struct stream *stream;
    struct archive *archive;
    locale_t unicode; /* NULL if the host has none */
    uint8_t *block;
    struct buffer member; /* the path in the archive of what is being packed, after a slash */
    bool abandoned;       /* nothing more is sent, least of all an ending that would look whole */
};

/* Never fails, because libarchive then leaks its compressor. Callers look at `abandoned`. */
static la_ssize_t send_bytes(struct archive *archive, void *arg, const void *bytes, size_t size)
{
    (void)archive;
    struct packing *packing = arg;
    packing->abandoned =
        packing->abandoned || !stream_write(packing->stream, slice_of(bytes, size));
    return (la_ssize_t)size;
}

static int failure_of(const struct packing *packing, const char *path, struct error *err)
{
    const char *cause = archive_error_string(packing->archive);
    return packing->abandoned
               ? error_on(err, ECANCELED, path)
               : error_set(err, EIO, "%s: %s", path, cause != NULL ? cause : "cannot be packed");
}

static int write_header(struct packing *packing, const char *member, const struct attributes *stat,
                        const char *target, struct error *err)
{
    struct archive_entry *entry = archive_entry_new();
    archive_entry_copy_pathname(entry, member);
    archive_entry_set_mode(entry, stat->mode);
    archive_entry_set_mtime(entry, stat->mtime.seconds, 0);
    archive_entry_set_size(entry, S_ISREG(stat->mode) ? (la_int64_t)stat->size : 0);
    if (target != NULL) {
        archive_entry_copy_symlink(entry, target);
    }
    /* The thread's locale decides whether libarchive marks the name as UTF-8. */
    locale_t previous = uselocale(text_is_utf8(member) ? packing->unicode : NULL);
    int outcome = archive_write_header(packing->archive, entry);
    uselocale(previous);
    archive_entry_free(entry);
    return outcome < ARCHIVE_WARN || packing->abandoned ? failure_of(packing, member, err) : 0;
}

static int write_content(struct packing *packing, const char *path, struct error *err)
{
    struct varve_file *file = NULL;
    int code = varve_file_open(packing->handle, packing->view, path, 0, &file, NULL, err);
    size_t count = BLOCK_SIZE;
    for (uint64_t offset = 0; code == 0 && count == BLOCK_SIZE; offset += count) {
        code = varve_file_read(file, offset, packing->block, BLOCK_SIZE, &count, err);
        if (code == 0 && count > 0 &&
            (archive_write_data(packing->archive, packing->block, count) < 0 ||
             packing->abandoned)) {
            code = failure_of(packing, path, err);
        }
    }
    varve_file_close(file, NULL);
    return code;
}

/* Whether a program on Windows could unpack this name outside its folder. There a backslash
 * separates names, "C:" is a drive, and ".. " loses its blank. */
static bool could_escape(const char *name)
{
    return strchr(name, '\\') != NULL || (ascii_is_letter(name[0]) && name[1] == ':') ||
           (strncmp(name, "..", 2) == 0 && name[strspn(name, ". ")] == '\0');
}

static bool is_taken(const struct packing *packing, const char *directory, const char *name)
{
    struct varve_stat stat;
    char *path = path_join(directory, name);
    int code = varve_stat(packing->handle, packing->view, path, VARVE_NO_FOLLOW, &stat, NULL);
    free(path);
    return code == 0;
}

/* Adds the name of an entry of `directory` to the member's path. A name that could escape is
 * percent-encoded, and gets a suffix if another entry has the resulting name, so that no two
 * members are the same. */
static void push_name(struct packing *packing, const char *directory, const char *name)
{
    struct buffer *member = &packing->member;
    buffer_printf(member, "/");
    size_t start = member->size;
    bool hostile = could_escape(name);
    for (const char *at = name; *at != '\0'; at++) {
        bool encoded = hostile && (strchr("\\:%", *at) != NULL || (at == name && *at == '.'));
        buffer_printf(member, encoded ? "%%%02X" : "%c", *at);
    }
    while (hostile && is_taken(packing, directory, (const char *)member->data + start)) {
        buffer_printf(member, "%%_");
    }
}

static void pop_name(struct buffer *member)
{
    member->size = (size_t)((uint8_t *)memrchr(member->data, '/', member->size) - member->data);
}

/* Packs one item under the member's path. ZIP has no place for devices, pipes and sockets. */
static int pack_item(struct packing *packing, const struct item *item, struct error *err)
{
    const char *member = (const char *)packing->member.data + 1;
    const struct attributes *attributes = &item->attributes;
    char *target = NULL;
    int code = 0;
    if (S_ISLNK(attributes->mode)) {
        code = varve_read_link(packing->handle, packing->view, item->path, &target, err);
        code = code != 0 ? code : write_header(packing, member, attributes, target, err);
    } else if (S_ISREG(attributes->mode)) {
        code = write_header(packing, member, attributes, NULL, err);
        code = code != 0 || attributes->size == 0 ? code : write_content(packing, item->path, err);
    } else if (S_ISDIR(attributes->mode)) {
        code = write_header(packing, member, attributes, NULL, err);
    }
    free(target);
    return code;
}

/* Packs the entry `name` of `directory` with all below it, or with a NULL name every entry. */
static int pack_tree(struct packing *packing, const char *directory, const char *name,
                     struct error *err)
{
    struct varve_tree_options options = {.flags = name != NULL ? VARVE_NO_FOLLOW : 0};
    struct source *source = volume_source_new(packing->handle, packing->view, &options);
    struct walk walk = {0};
    char *top = name != NULL ? path_join(directory, name) : memory_string(directory);
    int code = source->ops->top(source, top, &walk.top, err);
    while (code == 0 && (code = walk_next(&walk, err)) == 0 && walk.item != NULL) {
        const struct item *item = walk.item;
        const struct item *parent = item->parent;
        if (parent == NULL && name == NULL) {
            continue;
        }
        if (!walk.leaving) {
            push_name(packing, parent != NULL ? parent->path : directory,
                      parent != NULL ? item->name : name);
            code = pack_item(packing, item, err);
        }
        if (walk.leaving || !S_ISDIR(item->attributes.mode)) {
            pop_name(&packing->member);
        }
    }
    walk_close(&walk);
    source->ops->free(source);
    free(top);
    return code;
}

/* Checks the entries that `names` lists with slashes between them, and packs them unless `packing`
 * is NULL. */
static int visit_named(const struct exchange *exchange, const char *names, struct packing *packing,
                       struct error *err)
{
    char *list = memory_string(names), *rest = list;
    int code = 0;
    while (code == 0 && rest != NULL) {
        const char *name = strsep(&rest, "/");
        char *path = path_join(exchange->path, name);
        struct varve_stat stat;
        code = path_is_name(slice_of_string(name))
                   ? varve_stat(exchange->loan.handle, exchange->view, path, VARVE_NO_FOLLOW, &stat,
                                err)
                   : error_set(err, EINVAL, "'names' holds something that is not a name");
        if (code == 0 && packing != NULL) {
            code = pack_tree(packing, exchange->path, name, err);
        }
        free(path);
    }
    free(list);
    return code;
}

static int produce(struct stream *stream, struct exchange *exchange, struct error *err)
{
    struct packing packing = {
        .handle = exchange->loan.handle,
        .view = exchange->view,
        .stream = stream,
        .archive = archive_write_new(),
        .unicode = newlocale(LC_CTYPE_MASK, "C.UTF-8", NULL),
        .block = memory_alloc(BLOCK_SIZE),
    };
    const char *names = "";
    int code = exchange_text(exchange, "names", &names, err);
    archive_write_set_format_zip(packing.archive);
    archive_write_set_options(packing.archive, "zip:compression-level=1");
    archive_write_set_bytes_in_last_block(packing.archive, 1);
    if (code == 0 && archive_write_open(packing.archive, &packing, NULL, send_bytes, NULL) != 0) {
        code = failure_of(&packing, exchange->path, err);
    }
    if (code == 0) {
        code = *names != '\0' ? visit_named(exchange, names, &packing, err)
                              : pack_tree(&packing, exchange->path, NULL, err);
    }
    packing.abandoned |= code != 0;
    if (archive_write_close(packing.archive) != ARCHIVE_OK && code == 0) {
        code = failure_of(&packing, exchange->path, err);
    }
    archive_write_free(packing.archive);
    if (packing.unicode != NULL) {
        freelocale(packing.unicode);
    }
    buffer_free(&packing.member);
    free(packing.block);
    return code;
}

/* What can be checked is checked first, while there is still a way to say what is wrong. */
int api_archive(struct exchange *exchange, struct error *err)
{
    const char *names = "";
    struct varve_stat stat;
    int code = exchange_text(exchange, "names", &names, err);
    code = code != 0
               ? code
               : varve_stat(exchange->loan.handle, exchange->view, exchange->path, 0, &stat, err);
    if (code == 0 && !S_ISDIR(stat.mode)) {
        code = error_on(err, ENOTDIR, exchange->path);
    }
    code = code != 0 || *names == '\0' ? code : visit_named(exchange, names, NULL, err);
    code = code != 0 ? code : stream_start(exchange, "application/zip", produce, err);
    if (code == 0) {
        bool single = *names != '\0' && strchr(names, '/') == NULL;
        struct slice stem = path_last_name(single ? names : exchange->path);
        char *name = stem.size > 0 ? memory_printf("%.*s.zip", SLICE_ARGS(stem))
                                   : memory_string("files.zip");
        exchange_attach(exchange, slice_of_string(name));
        free(name);
    }
    return code;
}
