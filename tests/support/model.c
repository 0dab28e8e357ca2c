/* The model's operations. Each drawer picks its arguments, and either does what the real tree must
 * do or says which error it must give. */
#include <inttypes.h>
#include <string.h>
#include <sys/stat.h>

#include "base/memory.h"
#include "tests/support/model_internal.h"

/* Data comes from a few streams, so that new writes deduplicate onto old objects. */
#define STREAMS 6

struct draw {
    struct model *model;
    struct model_node *nodes;
    struct rng *rng;
    struct expectation *expect;
    struct op *op;
};

struct slice model_name(int index)
{
    static const char *const names[MODEL_NAMES] = {"%41", "a", "b\n", "\xff"};
    return slice_of_string(names[index]);
}

void model_init(struct model *model, uint64_t root_ino)
{
    *model = (struct model){0};
    model->nodes[0] =
        (struct model_node){.used = true, .ino = root_ino, .mode = S_IFDIR | 0755, .names = 1};
}

void model_free(struct model *model)
{
    for (int i = 0; i < MODEL_NODES; i++) {
        buffer_free(&model->nodes[i].content);
    }
}

void model_copy(struct model *copy, const struct model *model)
{
    for (int i = 0; i < MODEL_NODES; i++) {
        struct buffer content = {0};
        if (model->nodes[i].content.size > 0) {
            buffer_append(&content, model->nodes[i].content.data, model->nodes[i].content.size);
        }
        buffer_free(&copy->nodes[i].content);
        copy->nodes[i] = model->nodes[i];
        copy->nodes[i].content = content;
    }
    copy->serial = MAX(copy->serial, model->serial);
}

void model_restore(struct model *model, const struct model *past)
{
    bool kept[MODEL_NODES];
    for (int i = 0; i < MODEL_NODES; i++) {
        kept[i] = model->nodes[i].used && model->nodes[i].ino == past->nodes[i].ino;
    }
    model_copy(model, past);
    for (int i = 0; i < MODEL_NODES; i++) {
        model->nodes[i].ino = kept[i] ? past->nodes[i].ino : 0;
    }
}

void expectation_free(struct expectation *expectation)
{
    buffer_free(&expectation->payload);
    buffer_free(&expectation->data);
}

struct attributes model_attributes(const struct model *model, int node)
{
    const struct model_node *self = &model->nodes[node];
    struct attributes attributes = {
        .mode = self->mode,
        .nlink = self->names,
        .size = self->content.size,
        .has_xattrs = self->xattr != 0,
    };
    if (S_ISDIR(self->mode)) {
        attributes.nlink *= 2;
        for (int i = 0; i < MODEL_NAMES; i++) {
            int child = self->children[i];
            attributes.size += child != 0;
            attributes.nlink += child != 0 && S_ISDIR(model->nodes[child].mode);
        }
    }
    return attributes;
}

static uint64_t below(struct draw *draw, uint64_t bound)
{
    return rng_below(draw->rng, bound);
}

/* A node of the type, or of any for 0, whose number is known; or -1. */
static int pick(struct draw *draw, uint32_t type)
{
    int found = -1;
    uint64_t seen = 0;
    for (int i = 0; i < MODEL_NODES; i++) {
        const struct model_node *node = &draw->nodes[i];
        if (node->used && node->ino != 0 && (type == 0 || (node->mode & S_IFMT) == type) &&
            below(draw, ++seen) == 0) {
            found = i;
        }
    }
    return found;
}

/* Picks a name in a directory, and returns its slot. */
static int *pick_place(struct draw *draw, uint64_t *ino, struct slice *name, int *directory)
{
    int index = (int)below(draw, MODEL_NAMES);
    *directory = pick(draw, S_IFDIR);
    *ino = draw->nodes[*directory].ino;
    *name = model_name(index);
    return &draw->nodes[*directory].children[index];
}

static bool expect_node(struct draw *draw, int node)
{
    draw->expect->node = node;
    draw->expect->serial = draw->nodes[node].serial;
    draw->expect->attributes = model_attributes(draw->model, node);
    draw->expect->attributes.ino = draw->nodes[node].ino;
    return true;
}

static bool expect_error(struct draw *draw, int code)
{
    draw->expect->code = code;
    return true;
}

static void expect_number(struct draw *draw, uint64_t number)
{
    draw->expect->checks_number = true;
    draw->expect->number = number;
}

static void free_if_unreachable(struct model_node *node)
{
    if (node->names == 0 && !node->held) {
        buffer_free(&node->content);
        node->used = false;
    }
}

static void unname(struct draw *draw, int *slot)
{
    draw->nodes[*slot].names--;
    free_if_unreachable(&draw->nodes[*slot]);
    *slot = 0;
}

static bool draw_create(struct draw *draw)
{
    int directory = 0;
    int *slot = pick_place(draw, &draw->op->ino, &draw->op->name, &directory);
    int node = 1;
    while (node < MODEL_NODES && draw->nodes[node].used) {
        node++;
    }
    if (node == MODEL_NODES) {
        return false;
    }
    draw->op->type = OP_CREATE;
    draw->op->mode = (below(draw, 4) == 0 ? S_IFDIR : S_IFREG) | (uint32_t)below(draw, 01000);
    if (*slot != 0) {
        return expect_error(draw, EEXIST);
    }
    bool held = S_ISREG(draw->op->mode) && !draw->model->takes_no_holds && below(draw, 3) == 0;
    draw->op->flags = held ? OP_HOLD : 0;
    draw->nodes[node] = (struct model_node){
        .used = true,
        .mode = draw->op->mode,
        .names = 1,
        .held = held,
        .serial = ++draw->model->serial,
    };
    *slot = node;
    return expect_node(draw, node);
}

static bool draw_link(struct draw *draw)
{
    int directory = 0;
    int *slot = pick_place(draw, &draw->op->ino, &draw->op->name, &directory);
    int file = pick(draw, S_IFREG);
    if (file < 0) {
        return false;
    }
    draw->op->type = OP_LINK;
    draw->op->ino2 = draw->nodes[file].ino;
    if (*slot != 0) {
        return expect_error(draw, EEXIST);
    }
    *slot = file;
    draw->nodes[file].names++;
    return expect_node(draw, file);
}

static int victim_error(const struct draw *draw, int victim, bool directory)
{
    if (S_ISDIR(draw->nodes[victim].mode) != directory) {
        return directory ? ENOTDIR : EISDIR;
    }
    return directory && model_attributes(draw->model, victim).size > 0 ? ENOTEMPTY : 0;
}

static bool draw_remove(struct draw *draw)
{
    int directory = 0;
    int *slot = pick_place(draw, &draw->op->ino, &draw->op->name, &directory);
    draw->op->type = below(draw, 3) == 0 ? OP_RMDIR : OP_UNLINK;
    int code = *slot == 0 ? ENOENT : victim_error(draw, *slot, draw->op->type == OP_RMDIR);
    if (code == 0) {
        unname(draw, slot);
    }
    return expect_error(draw, code);
}

static bool contains(const struct draw *draw, int ancestor, int node)
{
    bool found = ancestor == node;
    for (int i = 0; i < MODEL_NAMES && !found; i++) {
        int child = draw->nodes[ancestor].children[i];
        found = child != 0 && contains(draw, child, node);
    }
    return found;
}

static bool draw_rename(struct draw *draw)
{
    struct op *op = draw->op;
    int from_directory = 0;
    int to_directory = 0;
    int *from = pick_place(draw, &op->ino, &op->name, &from_directory);
    int *to = pick_place(draw, &op->ino2, &op->name2, &to_directory);
    static const uint32_t flags[] = {0, 0, OP_NO_REPLACE, OP_EXCHANGE};
    op->type = OP_RENAME;
    op->flags = flags[below(draw, COUNT_OF(flags))];
    bool exchange = op->flags == OP_EXCHANGE;
    int moved = *from;
    if (moved == 0 || (exchange && *to == 0)) {
        return expect_error(draw, ENOENT);
    }
    if (op->flags == OP_NO_REPLACE && *to != 0) {
        return expect_error(draw, EEXIST);
    }
    if (contains(draw, moved, to_directory) || (exchange && contains(draw, *to, from_directory))) {
        return expect_error(draw, EINVAL);
    }
    if (*to != 0 && *to != moved && !exchange) {
        int code = victim_error(draw, *to, S_ISDIR(draw->nodes[moved].mode));
        if (code != 0) {
            return expect_error(draw, code);
        }
        unname(draw, to);
    }
    if (*to != moved) {
        *from = *to;
        *to = moved;
    }
    return expect_node(draw, moved);
}

static void set_size(struct buffer *content, size_t size)
{
    if (size > content->size) {
        size_t more = size - content->size;
        memset(buffer_extend(content, more), 0, more);
    }
    content->size = size;
}

static void overwrite(struct buffer *content, size_t offset, struct slice bytes)
{
    if (bytes.size > 0) {
        set_size(content, MAX(content->size, offset + bytes.size));
        memcpy(content->data + offset, bytes.data, bytes.size);
    }
}

/* Short or long, and never past MODEL_FILE_MAX from `offset`, which is below that. */
static size_t draw_length(struct draw *draw, size_t offset)
{
    size_t length = 1 + below(draw, below(draw, 3) == 0 ? 20000 : 200);
    return MIN(length, MODEL_FILE_MAX - offset);
}

static size_t draw_offset(struct draw *draw, const struct buffer *content)
{
    return below(draw, 3) == 0 ? 0 : below(draw, MIN(content->size + 3000, MODEL_FILE_MAX));
}

static bool draw_write(struct draw *draw, struct buffer *content)
{
    bool append = below(draw, 2) == 0 && content->size < MODEL_FILE_MAX;
    size_t offset = append ? content->size : draw_offset(draw, content);
    size_t length = draw_length(draw, offset);
    struct rng stream = {below(draw, STREAMS) << 32};
    rng_fill(&stream, buffer_extend(&draw->expect->payload, length), length);
    draw->op->type = OP_WRITE;
    draw->op->flags = append ? OP_APPEND : 0;
    draw->op->offset = append ? 0 : offset;
    overwrite(content, offset, buffer_slice(&draw->expect->payload));
    expect_number(draw, offset);
    return true;
}

static bool draw_truncate(struct draw *draw, struct buffer *content)
{
    draw->op->type = OP_SETATTR;
    draw->op->flags = OP_SET_SIZE;
    draw->op->length = draw_offset(draw, content);
    set_size(content, draw->op->length);
    return true;
}

static bool draw_punch(struct draw *draw, struct buffer *content)
{
    struct op *op = draw->op;
    op->type = OP_PUNCH;
    op->flags = below(draw, 2) == 0 ? OP_KEEP_SIZE : 0;
    op->offset = draw_offset(draw, content);
    op->length = draw_length(draw, op->offset);
    size_t size = op->flags != 0 ? content->size : MAX(content->size, op->offset + op->length);
    set_size(content, MAX(size, op->offset + op->length));
    memset(content->data + op->offset, 0, op->length);
    set_size(content, size);
    return true;
}

static struct slice range_of(const struct buffer *content, size_t offset, size_t length)
{
    return offset < content->size
               ? slice_of(content->data + offset, MIN(length, content->size - offset))
               : slice_of(NULL, 0);
}

static bool draw_clone(struct draw *draw, struct buffer *content)
{
    struct op *op = draw->op;
    const struct model_node *source = &draw->nodes[pick(draw, S_IFREG)];
    op->type = OP_CLONE;
    op->ino2 = source->ino;
    op->offset = draw_offset(draw, content);
    op->offset2 = draw_offset(draw, &source->content);
    op->length = below(draw, 2) == 0 ? MODEL_FILE_MAX - op->offset : draw_length(draw, op->offset);
    struct blob *bytes = blob_copy(range_of(&source->content, op->offset2, op->length));
    overwrite(content, op->offset, blob_slice(bytes));
    expect_number(draw, bytes->size);
    blob_unref(bytes);
    return true;
}

static bool draw_read(struct draw *draw, struct buffer *content)
{
    draw->op->type = OP_READ;
    draw->op->offset = draw_offset(draw, content);
    draw->op->length = MODEL_FILE_MAX;
    struct slice bytes = range_of(content, draw->op->offset, draw->op->length);
    buffer_append(&draw->expect->data, bytes.data, bytes.size);
    draw->expect->checks_data = true;
    return true;
}

static bool draw_content(struct draw *draw)
{
    static bool (*const drawers[])(struct draw *, struct buffer *) = {
        draw_write, draw_write, draw_write, draw_truncate,
        draw_punch, draw_clone, draw_read,  draw_read,
    };
    int file = pick(draw, S_IFREG);
    if (file < 0) {
        return false;
    }
    draw->op->ino = draw->nodes[file].ino;
    return drawers[below(draw, COUNT_OF(drawers))](draw, &draw->nodes[file].content) &&
           expect_node(draw, file);
}

static bool draw_attributes(struct draw *draw)
{
    int index = pick(draw, 0);
    struct model_node *node = &draw->nodes[index];
    struct op *op = draw->op;
    op->ino = node->ino;
    switch (below(draw, 4)) {
    case 0:
        op->type = OP_SETATTR;
        op->flags = OP_SET_MODE;
        op->mode = (uint32_t)below(draw, 01000);
        node->mode = (node->mode & S_IFMT) | op->mode;
        break;
    case 1:
        op->type = OP_SETXATTR;
        op->name = slice_of_string(MODEL_XATTR);
        node->xattr = 1 + (uint32_t)below(draw, 1000);
        buffer_put_u32(&draw->expect->payload, node->xattr);
        break;
    case 2:
        op->type = OP_REMOVEXATTR;
        op->name = slice_of_string(MODEL_XATTR);
        if (node->xattr == 0) {
            return expect_error(draw, ENODATA);
        }
        node->xattr = 0;
        break;
    default:
        op->type = OP_OPEN;
        op->flags =
            S_ISREG(node->mode) && !node->held && !draw->model->takes_no_holds ? OP_HOLD : 0;
        node->held |= op->flags != 0;
        break;
    }
    return expect_node(draw, index);
}

static bool draw_lookup(struct draw *draw)
{
    int directory = 0;
    const int *slot = pick_place(draw, &draw->op->ino, &draw->op->name, &directory);
    draw->op->type = OP_LOOKUP;
    return *slot != 0 ? expect_node(draw, *slot) : expect_error(draw, ENOENT);
}

bool model_draw_release(struct model *model, struct expectation *expectation)
{
    for (int i = 0; i < MODEL_NODES; i++) {
        struct model_node *node = &model->nodes[i];
        if (node->used && node->held && node->ino != 0) {
            *expectation = (struct expectation){.op = {OP_RELEASE, .ino = node->ino}, .node = -1};
            node->held = false;
            free_if_unreachable(node);
            return true;
        }
    }
    return false;
}

static bool draw_release(struct draw *draw)
{
    return below(draw, 3) == 0 && model_draw_release(draw->model, draw->expect);
}

void model_draw(struct model *model, struct rng *rng, struct expectation *expectation)
{
    static bool (*const drawers[])(struct draw *) = {
        draw_create,  draw_create,  draw_link,    draw_remove,  draw_remove,
        draw_rename,  draw_rename,  draw_content, draw_content, draw_content,
        draw_content, draw_content, draw_lookup,  draw_release, draw_attributes,
    };
    struct draw draw = {model, model->nodes, rng, expectation, &expectation->op};
    do {
        *expectation = (struct expectation){.node = -1};
    } while (!drawers[below(&draw, COUNT_OF(drawers))](&draw));
    expectation->op.data = buffer_slice(&expectation->payload);
}

static int compare_attributes(const struct attributes *got, const struct attributes *want,
                              struct error *err)
{
    if ((want->ino == 0 || got->ino == want->ino) && got->mode == want->mode &&
        got->nlink == want->nlink && got->size == want->size &&
        got->has_xattrs == want->has_xattrs) {
        return 0;
    }
    return error_set(err, EINVAL,
                     "inode %" PRIu64 " has mode %o, %u links and size %" PRIu64
                     "; the model's inode %" PRIu64 " has mode %o, %u links and size %" PRIu64,
                     got->ino, got->mode, got->nlink, got->size, want->ino, want->mode, want->nlink,
                     want->size);
}

static int compare(const struct expectation *expect, const struct op_result *result,
                   struct error *err)
{
    if (result->code != expect->code) {
        return error_set(err, EINVAL, "it gave code %d (%.*s), and the model %d", result->code,
                         SLICE_ARGS(result->text), expect->code);
    }
    if (expect->checks_number && result->number != expect->number) {
        return error_set(err, EINVAL, "it gave the number %" PRIu64 ", and the model %" PRIu64,
                         result->number, expect->number);
    }
    if (expect->checks_data && !slice_equal(result->data, buffer_slice(&expect->data))) {
        return error_set(err, EINVAL, "it gave %zu bytes that differ from the model's %zu",
                         result->data.size, expect->data.size);
    }
    if (expect->node < 0 || (expect->attributes_may_be_later && result->attributes.ino != 0)) {
        return 0;
    }
    return compare_attributes(&result->attributes, &expect->attributes, err);
}

int model_check(struct model *model, struct expectation *expectation,
                const struct op_result *result, struct error *err)
{
    int code = compare(expectation, result, err);
    if (code != 0) {
        error_prefix(err, "operation %d on inode %" PRIu64, (int)expectation->op.type,
                     expectation->op.ino);
    } else if (expectation->node >= 0 &&
               model->nodes[expectation->node].serial == expectation->serial) {
        model->nodes[expectation->node].ino = result->attributes.ino;
    }
    expectation_free(expectation);
    return code;
}
