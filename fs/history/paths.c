#include "fs/history/paths.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <uthash.h>

#include "base/memory.h"

#define KNOWN_BYTES_MAX (4 * MIB)

struct known_path {
    uint64_t ino;
    UT_hash_handle hh;
    size_t size;
    uint8_t text[];
};

static void skip_slashes(struct slice *rest)
{
    while (rest->size > 0 && rest->data[0] == '/') {
        *rest = slice_of(rest->data + 1, rest->size - 1);
    }
}

struct slice paths_next_name(struct slice *rest)
{
    skip_slashes(rest);
    if (rest->size == 0) {
        return *rest;
    }
    const uint8_t *slash = memchr(rest->data, '/', rest->size);
    struct slice name =
        slice_of(rest->data, slash != NULL ? (size_t)(slash - rest->data) : rest->size);
    *rest = slice_of(rest->data + name.size, rest->size - name.size);
    skip_slashes(rest);
    return name;
}

static void append_name(struct buffer *out, struct slice name)
{
    buffer_put_u8(out, '/');
    buffer_append(out, name.data, name.size);
    *buffer_reserve(out, 1) = '\0';
}

void paths_normalise(struct buffer *out, struct slice path)
{
    size_t start = out->size;
    for (struct slice name; (name = paths_next_name(&path)).size > 0;) {
        if (slice_equal(name, slice_of_string(".."))) {
            while (out->size > start && out->data[--out->size] != '/') {
            }
        } else if (!slice_equal(name, slice_of_string("."))) {
            append_name(out, name);
        }
    }
    if (out->size == start) {
        buffer_put_u8(out, '/');
    }
    *buffer_reserve(out, 1) = '\0';
}

bool paths_within(struct slice path, struct slice directory)
{
    return slice_starts_with(path, directory) &&
           (directory.size == 1 || path.size == directory.size || path.data[directory.size] == '/');
}

static int load_named(struct volume *volume, const struct head *head, uint64_t ino,
                      struct dnode *dnode, struct signature *signature, struct error *err)
{
    int code = head_load_dnode(volume, head, ino, dnode, signature, err);
    if (code == ENOENT) {
        return error_set(err, ERROR_DAMAGED, "inode %" PRIu64 " is named but missing", ino);
    }
    return code;
}

int paths_resolve(struct volume *volume, const struct head *head, struct slice path,
                  struct resolved *resolved, struct error *err)
{
    *resolved = (struct resolved){.rest = path};
    skip_slashes(&resolved->rest);
    int code = load_named(volume, head, FS_ROOT_INO, &resolved->dnode, &resolved->signature, err);
    while (code == 0 && resolved->rest.size > 0 && S_ISDIR(resolved->dnode.attributes.mode)) {
        struct slice rest = resolved->rest;
        struct map_entry entry;
        code = map_find(volume, resolved->dnode.map, paths_next_name(&rest), &entry, err);
        if (code != 0) {
            code = code == ENOENT ? 0 : code;
            break;
        }
        dnode_clear(&resolved->dnode);
        code = load_named(volume, head, child_ino(entry.value), &resolved->dnode,
                          &resolved->signature, err);
        resolved->rest = rest;
        /* An inode holds its own names, so the root's version does not matter to its children. */
        resolved->since = MAX(resolved->since, resolved->dnode.committed);
    }
    resolved->since = MAX(resolved->since, resolved->dnode.committed);
    if (code != 0) {
        dnode_clear(&resolved->dnode);
    }
    return code;
}

int paths_lookup(struct volume *volume, const struct head *head, struct slice path, uint64_t *ino,
                 uint32_t *type, struct error *err)
{
    struct resolved resolved;
    int code = paths_resolve(volume, head, path, &resolved, err);
    bool exists = resolved.rest.size == 0;
    *ino = exists ? resolved.dnode.attributes.ino : 0;
    *type = exists ? resolved.dnode.attributes.mode & S_IFMT : 0;
    dnode_clear(&resolved.dnode);
    return code;
}

void paths_clear(struct paths *paths)
{
    struct known_path *known = paths->known;
    HASH_CLEAR(hh, paths->known);
    while (known != NULL) {
        struct known_path *next = known->hh.next;
        free(known);
        known = next;
    }
    paths->known_bytes = 0;
}

static const struct known_path *recall(const struct paths *paths, uint64_t ino)
{
    struct known_path *known = NULL;
    HASH_FIND(hh, paths->known, &ino, sizeof ino, known);
    return known;
}

static void remember(struct paths *paths, uint64_t ino, struct slice path)
{
    if (paths->known_bytes > KNOWN_BYTES_MAX) {
        paths_clear(paths);
    }
    struct known_path *known = memory_alloc(sizeof *known + path.size);
    known->ino = ino;
    known->size = path.size;
    memcpy(known->text, path.data, path.size);
    HASH_ADD(hh, paths->known, ino, sizeof known->ino, known);
    paths->known_bytes += sizeof *known + path.size;
}

/* Moves `ino` to its parent, and adds its name to `names`. */
static int climb(struct paths *paths, uint64_t *ino, char ***names, size_t *count,
                 struct error *err)
{
    struct dnode directory;
    int code = load_named(paths->volume, paths->head, *ino, &directory, NULL, err);
    if (code == 0 && (directory.link_count == 0 || *count >= page_length(paths->head->inodes))) {
        code = error_set(err, ERROR_DAMAGED, "inode %" PRIu64 " is not below the root", *ino);
    }
    if (code == 0) {
        *ARRAY_PUSH(*names, *count) = memory_string(directory.links[0].name);
        *ino = directory.links[0].parent;
    }
    dnode_clear(&directory);
    return code;
}

/* Appends nothing for the root. */
static int append_directory(struct paths *paths, uint64_t ino, struct buffer *out,
                            struct error *err)
{
    char **names = NULL;
    size_t count = 0;
    const struct known_path *known = NULL;
    uint64_t above = ino;
    int code = 0;
    while (code == 0 && above != FS_ROOT_INO && (known = recall(paths, above)) == NULL) {
        code = climb(paths, &above, &names, &count, err);
    }
    size_t start = out->size;
    if (known != NULL) {
        buffer_append(out, known->text, known->size);
    }
    for (size_t i = count; i-- > 0;) {
        append_name(out, slice_of_string(names[i]));
        free(names[i]);
    }
    free(names);
    if (code == 0 && count > 0) {
        remember(paths, ino, slice_of(out->data + start, out->size - start));
    }
    return code;
}

int paths_of_link(struct paths *paths, const struct dnode_link *link, struct buffer *out,
                  struct error *err)
{
    int code = append_directory(paths, link->parent, out, err);
    append_name(out, slice_of_string(link->name));
    return code;
}

int paths_of_dnode(struct paths *paths, const struct dnode *dnode, struct buffer *out,
                   struct error *err)
{
    if (!paths_is_named(dnode)) {
        return error_set(err, ENOENT, "inode %" PRIu64 " has no name", dnode->attributes.ino);
    }
    if (dnode->link_count == 0) {
        append_name(out, slice_of(NULL, 0));
        return 0;
    }
    return paths_of_link(paths, &dnode->links[0], out, err);
}
