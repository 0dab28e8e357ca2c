/* The commands that read history, on any node. Each answers with a page: items in its bytes, and
 * under "next" the arguments that ask for the following page, unless it is the last.
 *
 *   history.commits   {"until"}                  commits, newest first
 *   history.timeline  {"from", "to", "width"}    the buckets that have commits, oldest first
 *   history.log       {"path"} and a view        versions, newest first
 *   history.diff      {"from", "to", "path"}     differences; the view is the later commit
 *
 * One more has a single page:
 *
 *   history.succession  {"ino", "after"} and a view -> {"newest"}, and the inode's succession
 *
 * "newest" is the commit that it was traced to, which is not before the optional "after". */
#pragma once

#include "fs/history/file_log.h"
#include "fs/history/succession.h"
#include "fs/history/tree_diff.h"
#include "node/engine/serving/command.h"

extern const struct engine_command history_commands[];

struct commit_item {
    int64_t time;
    int64_t previous;
    uint64_t version;
    uint64_t replica;
    uint64_t used;
    uint64_t inodes;
    struct signature root;
};

/* Bucket number `index` starts at `from + index * width`. One may be split between two pages. */
struct bucket_item {
    uint64_t index;
    uint64_t commits;
    int64_t last;
};

/* Read items while cursor_more(). Slices point into the cursor's bytes. */
void history_put_commit(struct buffer *out, const struct commit_item *item);
struct commit_item history_read_commit(struct cursor *cursor);
void history_put_bucket(struct buffer *out, const struct bucket_item *item);
struct bucket_item history_read_bucket(struct cursor *cursor);
void history_put_version(struct buffer *out, const struct file_version *version, struct slice path);
struct file_version history_read_version(struct cursor *cursor, struct slice *path);
void history_put_difference(struct buffer *out, const struct difference *difference);
struct difference history_read_difference(struct cursor *cursor);
void history_put_succession_item(struct buffer *out, const struct succession_item *item);
struct succession_item history_read_succession_item(struct cursor *cursor);
