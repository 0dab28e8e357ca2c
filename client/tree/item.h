/* Work on whole trees. A walk takes items from a source, and a copy hands them to a sink. There is
 * one source and one sink for a volume and for the host, which makes import, export and copy.
 *
 * All of it runs on the caller's thread. Failures name the path. */
#pragma once

#include "client/handle.h"

#define TREE_DEPTH_MAX 4096

/* A file, link or directory. It keeps its parent alive. */
struct item {
    size_t references;
    struct item *parent; /* NULL for the top */
    size_t depth;
    char *name; /* in the parent; empty for the top */
    char *path; /* at the source */
    struct attributes attributes;
    uint64_t device; /* with the inode number, tells which names are one file */

    /* These come with `load`. */
    char *link_target;
    struct buffer xattrs; /* names and values, each written by buffer_put_slice() */

    struct source *source;
    void *from; /* the source's own state */
    struct sink *sink;
    void *to;        /* the sink's own state */
    char *to_path;   /* at the sink */
    uint64_t to_ino; /* of the copy, if the sink is a volume */
    bool placed;     /* the copy has its name */
    struct item *prev, *next;
};

/* A child of `parent`, or with NULL the top, whose path is `name`. */
struct item *item_new(struct source *source, struct item *parent, const char *name);
struct item *item_ref(struct item *item);
/* Accepts NULL. */
void item_unref(struct item *item);
void item_add_xattr(struct item *item, const char *name, struct slice value);

/* A run of a file's data. What lies between runs is a hole. */
struct run {
    uint64_t offset;
    struct slice data; /* empty at the end; valid until the source is next called */
};

struct source {
    const struct source_ops *ops;
    const struct varve_tree_options *options;
};

struct source_ops {
    int (*top)(struct source *source, const char *path, struct item **item, struct error *err);
    /* The directory's next entry, or NULL. */
    int (*next)(struct item *directory, struct item **item, struct error *err);
    /* Optional. Starts, without blocking, to fetch what `load` will need. */
    void (*prefetch)(struct item *item);
    /* Fills in the rest of the item, and may bring its attributes up to date. */
    int (*load)(struct item *item, struct error *err);
    /* Of a loaded regular file, in order. At the end, the item's size is final. */
    int (*read)(struct item *item, struct run *run, struct error *err);
    /* Frees `from`, if it is set. */
    void (*release)(struct item *item);
    void (*free)(struct source *source);
};

/* `options` outlives each. */
struct source *volume_source_new(struct varve *handle, int64_t view,
                                 const struct varve_tree_options *options);
/* It leaves out the files of `handle`'s own store. */
struct source *host_source_new(struct varve *handle, const struct varve_tree_options *options);

struct sink {
    const struct sink_ops *ops;
    bool sharing; /* the source is the present of the sink's own volume */
    const struct varve_tree_options *options;
};

/* A directory goes through `enter`, its entries, and `leave`. Anything else goes through `create`,
 * `write` or `share`, `seal` and `place`; or through `link` alone. Between the steps of one item
 * come those of others, so that no step need wait for the one before. */
struct sink_ops {
    /* Finds where the top goes, before anything else. */
    int (*aim)(struct item *top, struct error *err);
    /* Makes the directory, or joins the one that is there. */
    int (*enter)(struct item *item, struct error *err);
    /* Gives it its attributes. */
    int (*leave)(struct item *item, struct error *err);
    /* Starts a copy that has no name yet. Only a symbolic link has been loaded by now. */
    int (*create)(struct item *item, struct error *err);
    int (*write)(struct item *item, const struct run *run, struct error *err);
    /* In place of `write` if the sink is sharing: takes some of the data from `offset` on, and says
     * how much, which is 0 at the end. */
    int (*share)(struct item *item, uint64_t offset, uint64_t *count, struct error *err);
    /* Gives the copy its size and attributes. */
    int (*seal)(struct item *item, struct error *err);
    /* Gives it its name if it is whole, and sets `placed` unless it had to be left out. */
    int (*place)(struct item *item, struct error *err);
    /* Makes it another name of the copy of `first`, and sets `placed` if that is possible. */
    int (*link)(struct item *item, const struct item *first, struct error *err);
    /* Frees `to`, if it is set, and discards a copy that has no name. */
    void (*release)(struct item *item);
    /* Waits for all that is under way, and frees the sink. Returns `code` if that is a failure. */
    int (*finish)(struct sink *sink, int code, struct error *err);
};

struct sink *volume_sink_new(struct varve *handle, bool sharing,
                             const struct varve_tree_options *options);
/* It refuses to replace the files of `handle`'s own store. */
struct sink *host_sink_new(struct varve *handle, const struct varve_tree_options *options);

/* Tells the caller of a copy that something about `path` is left out. */
void tree_warn(const struct varve_tree_options *options, const char *path, const char *format, ...)
    PRINTF_LIKE(3);
/* Reports the progress; ECANCELED if the caller has had enough. */
int tree_report(const struct varve_tree_options *options, struct varve_progress *progress,
                const char *path, struct error *err);
/* A copy of the options, or the defaults for NULL. */
struct varve_tree_options tree_options(const struct varve_tree_options *options);

/* A walk, depth first. Set `top`, which it takes over, and leave the rest zero. */
struct walk {
    struct item *top;
    struct item *item; /* the walk holds a reference; NULL at the end */
    bool leaving;      /* `item` is a directory, met again after its entries */
};

int walk_next(struct walk *walk, struct error *err);
void walk_close(struct walk *walk);
