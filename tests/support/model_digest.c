/* One digest for the model's tree and for a real one. */
#include <stdlib.h>
#include <sys/stat.h>
#include <xxhash.h>

#include "base/memory.h"
#include "tests/support/model_internal.h"

static uint64_t mix(uint64_t digest, struct slice bytes)
{
    return XXH3_64bits_withSeed(bytes.data, bytes.size, digest);
}

static uint64_t digest_of_inode(const struct attributes *attributes, uint32_t xattr)
{
    const uint64_t words[] = {attributes->mode, attributes->nlink, attributes->size, xattr};
    return mix(0, slice_of(words, sizeof words));
}

static uint64_t add_child(uint64_t digest, struct slice name, uint64_t child)
{
    return mix(mix(digest, name), slice_of(&child, sizeof child));
}

static uint64_t digest_of_node(const struct model *model, int index)
{
    const struct model_node *node = &model->nodes[index];
    struct attributes attributes = model_attributes(model, index);
    uint64_t digest = digest_of_inode(&attributes, node->xattr);
    if (!S_ISDIR(node->mode)) {
        return mix(digest, buffer_slice(&node->content));
    }
    for (int i = 0; i < MODEL_NAMES; i++) {
        if (node->children[i] != 0) {
            digest = add_child(digest, model_name(i), digest_of_node(model, node->children[i]));
        }
    }
    return digest;
}

uint64_t model_digest(const struct model *model)
{
    return digest_of_node(model, 0);
}

static int read_xattr(struct tree *tree, uint64_t ino, uint32_t *value, struct error *err)
{
    struct op op = {.type = OP_GETXATTR, .ino = ino, .name = slice_of_string(MODEL_XATTR)};
    struct attempt attempt = {.op = &op};
    int code = tree_apply(tree, &attempt, err);
    struct cursor cursor = cursor_of(buffer_slice(&attempt.data));
    *value = cursor_u32(&cursor);
    attempt_clear(&attempt);
    return code == ENODATA ? 0 : code;
}

int model_digest_of_tree(struct tree *tree, struct volume *volume, uint64_t ino, uint64_t *digest,
                         struct error *err)
{
    error_format(err, EIO, "inode %llu cannot be read", (unsigned long long)ino);
    struct op op = {.type = OP_READ, .ino = ino, .length = OP_DATA_MAX};
    struct attempt attempt = {.op = &op};
    uint32_t xattr = 0;
    int code = read_xattr(tree, ino, &xattr, err);
    if (code == 0) {
        code = tree_apply(tree, &attempt, err);
    }
    if (code == EISDIR) {
        op = (struct op){.type = OP_LIST, .ino = ino};
        code = tree_apply(tree, &attempt, err);
    }
    *digest = digest_of_inode(&attempt.attributes, xattr);
    if (code == 0 && op.type == OP_READ) {
        uint8_t *bytes = memory_zeroed(attempt.content.length, 1);
        code = blocks_read(volume, &attempt.content, bytes, err);
        *digest = mix(*digest, slice_of(bytes, attempt.content.length));
        free(bytes);
    }
    struct cursor entries = cursor_of(buffer_slice(&attempt.data));
    while (code == 0 && cursor_more(&entries)) {
        struct op_entry entry = op_read_entry(&entries);
        uint64_t child = 0;
        code = model_digest_of_tree(tree, volume, entry.attributes.ino, &child, err);
        *digest = add_child(*digest, entry.name, child);
    }
    attempt_clear(&attempt);
    return code;
}
