#include "fs/merge/lookup.h"

#include <sys/stat.h>

#include "fs/history/paths.h"

void lookup_clear(struct lookup *lookup)
{
    for (size_t i = 0; i < LOOKUP_CACHED; i++) {
        page_unref(lookup->directories[i].map);
    }
    *lookup = lookup_at(lookup->volume, lookup->head);
}

static void forget_unless_named(struct stored_dnode *stored)
{
    if (!paths_is_named(&stored->dnode)) {
        dnode_clear(&stored->dnode);
        *stored = (struct stored_dnode){0};
    }
}

int lookup_inode(struct lookup *lookup, uint64_t ino, struct stored_dnode *stored,
                 struct error *err)
{
    *stored = (struct stored_dnode){0};
    int code = ino != 0 ? stored_dnode_load(lookup->volume, lookup->head, ino, stored, err) : 0;
    forget_unless_named(stored);
    return code;
}

int lookup_entry(struct volume *volume, const struct map_entry *entry, struct stored_dnode *stored,
                 struct error *err)
{
    *stored = (struct stored_dnode){0};
    if (entry == NULL) {
        return 0;
    }
    stored->signature = entry->signature;
    int code = dnode_load(volume, &entry->signature, &stored->dnode, err);
    forget_unless_named(stored);
    return code;
}

static int find_children(struct lookup *lookup, uint64_t ino, struct page **map, struct error *err)
{
    size_t slot = ino % LOOKUP_CACHED;
    if (lookup->directories[slot].ino != ino) {
        struct stored_dnode directory;
        int code = lookup_inode(lookup, ino, &directory, err);
        if (code != 0) {
            return code;
        }
        page_unref(lookup->directories[slot].map);
        lookup->directories[slot].ino = ino;
        lookup->directories[slot].map =
            S_ISDIR(directory.dnode.attributes.mode) ? page_ref(directory.dnode.map) : NULL;
        dnode_clear(&directory.dnode);
    }
    *map = lookup->directories[slot].map;
    return 0;
}

int lookup_child(struct lookup *lookup, uint64_t parent, struct slice name, uint64_t *value,
                 struct error *err)
{
    struct page *map = NULL;
    struct map_entry entry = {0};
    int code = find_children(lookup, parent, &map, err);
    if (code == 0 && map != NULL) {
        code = map_find(lookup->volume, map, name, &entry, err);
    }
    *value = entry.value;
    return code == ENOENT ? 0 : code;
}
