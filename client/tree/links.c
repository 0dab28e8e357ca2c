#include "client/tree/links.h"

#include <stdlib.h>
#include <sys/stat.h>
#include <uthash.h>

#include "base/memory.h"

struct linked {
    uint64_t key[2];
    uint32_t names_left;
    struct item *first;
    UT_hash_handle hh;
};

struct item *links_meet(struct links *links, struct item *item)
{
    if (S_ISDIR(item->attributes.mode) || item->attributes.nlink < 2) {
        return NULL;
    }
    uint8_t key[2 * sizeof(uint64_t)];
    memcpy(key, (uint64_t[]){item->device, item->attributes.ino}, sizeof key);
    struct linked *linked;
    HASH_FIND(hh, links->table, key, sizeof key, linked);
    if (linked == NULL) {
        linked = NEW(struct linked);
        memcpy(linked->key, key, sizeof key);
        linked->names_left = item->attributes.nlink - 1;
        linked->first = item_ref(item);
        HASH_ADD(hh, links->table, key, sizeof key, linked);
        return NULL;
    }
    struct item *first = linked->first;
    if (--linked->names_left > 0) {
        return item_ref(first);
    }
    HASH_DEL(links->table, linked);
    free(linked);
    return first;
}

void links_free(struct links *links)
{
    struct linked *linked = links->table;
    HASH_CLEAR(hh, links->table);
    while (linked != NULL) {
        struct linked *next = linked->hh.next;
        item_unref(linked->first);
        free(linked);
        linked = next;
    }
}
