/* A model of one small directory tree: makes up operations, and knows what each must give. */
#pragma once

#include "fs/tree/tree.h"
#include "tests/support/unit.h"

#define MODEL_NODES 14
#define MODEL_NAMES 4
#define MODEL_FILE_MAX 40000

struct model_node {
    bool used;
    uint64_t ino; /* 0 until the answer to its creation has told */
    uint32_t mode;
    uint32_t names; /* 1 for the root */
    bool held;
    uint32_t xattr;            /* the value of its one attribute, or 0 */
    int children[MODEL_NAMES]; /* nodes; 0, the root's, for none */
    struct buffer content;
    uint64_t serial; /* tells it from earlier nodes in the same place */
};

struct model {
    struct model_node nodes[MODEL_NODES];
    uint64_t serial;
    bool takes_no_holds; /* for the caller to set */
};

/* An operation, which the model has already done, and what the real one must answer. */
struct expectation {
    struct op op;
    struct buffer payload; /* `op.data` */
    int code;
    bool checks_number;
    uint64_t number;
    bool checks_data;
    struct buffer data;
    /* The node whose attributes come back, or -1, and what they must be. */
    int node;
    uint64_t serial;
    struct attributes attributes;
    /* For the caller to set if a later change was sent before the answer came: an answer that is
     * given again after a failover has the attributes of that time. */
    bool attributes_may_be_later;
};

/* An empty directory. */
void model_init(struct model *model, uint64_t root_ino);
void model_free(struct model *model);
/* Replaces `copy`, which is a model or all zeros. */
void model_copy(struct model *copy, const struct model *model);
/* Goes back to an earlier copy, in which nothing is held. What had been removed may come back under
 * another inode number, which the model learns at its next lookup. */
void model_restore(struct model *model, const struct model *past);

/* Draws the next operation. It names only inodes whose numbers are known, so several may be drawn
 * before any is answered. An OP_RELEASE has no answer. */
void model_draw(struct model *model, struct rng *rng, struct expectation *expectation);
/* The OP_RELEASE of some held inode. False if there is none. */
bool model_draw_release(struct model *model, struct expectation *expectation);
/* Compares, and learns a new inode's number. Frees the expectation either way. */
int model_check(struct model *model, struct expectation *expectation,
                const struct op_result *result, struct error *err);
void expectation_free(struct expectation *expectation);

/* Equal for equal trees: names, types, modes, link counts, attributes and content. */
uint64_t model_digest(const struct model *model);
/* The digest of a real directory. */
int model_digest_of_tree(struct tree *tree, struct volume *volume, uint64_t ino, uint64_t *digest,
                         struct error *err);
