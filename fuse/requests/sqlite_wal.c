#include "fuse/requests/sqlite_wal.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/log.h"
#include "fuse/cache/dentry.h"
#include "fuse/upcall/revalidate.h"

#define INDEX_SUFFIX "-shm"
#define LOG_SUFFIX "-wal"
/* Every user of the index has a lock on this byte, which SQLite calls the dead man's switch. */
#define USERS_BYTE 128
/* The claim is a flock() of the whole mount. No open file has this number. */
#define CLAIM_OWNER 0

/* The index's directory and the database's name, or NULL if the vnode is not named as an index. */
static struct vnode *find_database(const struct upcall *upcall, struct slice *name)
{
    struct vnode *directory = dentry_parent(upcall->mount, upcall->vnode, name);
    size_t length = strlen(INDEX_SUFFIX);
    if (directory == NULL || name->size <= length ||
        memcmp(name->data + name->size - length, INDEX_SUFFIX, length) != 0) {
        return NULL;
    }
    name->size -= length;
    return directory;
}

bool sqlite_wal_is_joining(const struct upcall *upcall)
{
    const struct op *op = &upcall->op;
    struct slice name;
    return op->offset == USERS_BYTE && op->length == 1 && find_database(upcall, &name) != NULL;
}

/* SQLite has the database and its log open already, and relies on no lock of theirs to see what
 * the last mount wrote. */
static void revalidate_sibling(struct upcall *upcall, const char *suffix, upcall_step_fn *step)
{
    struct slice stem;
    const struct vnode *directory = find_database(upcall, &stem);
    const struct vnode *sibling = NULL;
    if (directory != NULL) {
        char name[FS_NAME_MAX + 1];
        snprintf(name, sizeof name, "%.*s%s", SLICE_ARGS(stem), suffix);
        sibling = dentry_find(upcall->mount, directory, slice_of_string(name));
    }
    if (sibling != NULL && sibling->tree == upcall->tree && sibling->opens > 0) {
        revalidate_inode(upcall, sibling->id, step);
    } else {
        step(upcall, &(struct op_result){0});
    }
}

static void on_log_valid(struct upcall *upcall, const struct op_result *result)
{
    if (result->code != 0) {
        upcall->resume(upcall, result);
    } else {
        revalidate_sibling(upcall, "", upcall->resume);
    }
}

static void on_claimed(struct upcall *upcall, const struct op_result *result)
{
    struct vnode *vnode = upcall->vnode;
    if (result->code == EAGAIN && !vnode->wal_refused) {
        char *path = dentry_path(upcall->mount, vnode);
        log_warning("%s%s: another mount has this SQLite database open in WAL mode; wait until it "
                    "is closed there, or use journal_mode=DELETE",
                    upcall->mount->settings.directory, path);
        free(path);
    }
    vnode->wal_refused = result->code == EAGAIN;
    if (result->code != 0) {
        upcall->resume(upcall, result);
    } else {
        vnode->changed_elsewhere = false;
        revalidate_sibling(upcall, LOG_SUFFIX, on_log_valid);
    }
}

static struct op claim_of(const struct vnode *vnode, enum lock_mode mode)
{
    return (struct op){
        .type = OP_LOCK, .flags = OP_FLOCK, .ino = vnode->id, .owner = CLAIM_OWNER, .mode = mode};
}

void sqlite_wal_claim(struct upcall *upcall, upcall_step_fn *step)
{
    upcall->resume = step;
    upcall->vnode->wal_claimed = true;
    struct op op = claim_of(upcall->vnode, LOCK_MODE_EXCLUSIVE);
    upcall_submit(upcall, &op, on_claimed);
}

void sqlite_wal_release(struct mount *mount, struct vnode *vnode)
{
    if (vnode->wal_claimed && !mount->stopping) {
        struct op op = claim_of(vnode, LOCK_MODE_NONE);
        upcall_submit(upcall_begin_own(mount, vnode->tree), &op, upcall_conclude);
    }
    vnode->wal_claimed = false;
}
