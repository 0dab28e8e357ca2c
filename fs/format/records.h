/* The keys of a store's records. Numbers are fixed-width hexadecimal, so keys sort by them. */
#pragma once

#include "store/store.h"

/* Followed by a volume's name: its settings. */
#define RECORD_CATALOGUE "volume/"
/* The id of the next volume. */
#define RECORD_NEXT_VOLUME "next-volume"
/* Followed by the id of a destroyed volume that is yet to be swept away; no value. */
#define RECORD_DESTROYED "remains/"

/* A volume's own records are `v/ID/KIND`, then a number or a name for the kinds that end in `/`. */
#define RECORD_HEAD "head"           /* the present */
#define RECORD_COMMIT "commit/"      /* by time: every retained head */
#define RECORD_ORPHAN "orphan/"      /* by inode: unlinked, but perhaps open; no value */
#define RECORD_SESSION "session/"    /* by session: what it has committed */
#define RECORD_GRANT "grant"         /* no leader has handed out an inode number this high */
#define RECORD_ANCHOR "anchor/"      /* by name: a head that is no commit, and whose objects stay */
#define RECORD_SNAPSHOT "snapshot/"  /* by name */
#define RECORD_RETENTION "retention" /* the policy by which it prunes itself */
#define RECORD_AGED "aged"           /* the time as of which that policy last ran */
#define RECORD_SETBACK "setback/"    /* by commit: the clock was behind the commit before */
#define RECORD_COLLECT "collect"     /* a collection is due */

#define RECORD_NAME_MAX 128

struct record_key {
    char text[RECORD_NAME_MAX + 48];
};

/* With the kind "" it is the prefix of all of the volume's records. */
struct record_key record_key(uint32_t volume, const char *kind);
struct record_key record_key_numbered(uint32_t volume, const char *kind, uint64_t number);
/* `name` has at most RECORD_NAME_MAX bytes. */
struct record_key record_key_named(uint32_t volume, const char *kind, const char *name);
struct record_key record_key_catalogue(const char *name);
struct record_key record_key_destroyed(uint32_t volume);

/* The number that a numbered key ends with. */
bool record_key_number(struct slice key, uint64_t *number);

static inline struct slice record_key_slice(const struct record_key *key)
{
    return slice_of_string(key->text);
}

typedef int records_each_fn(void *arg, struct slice key, struct slice value, struct error *err);
/* Visits the records whose keys start with `prefix`, in order, until a visit fails. */
int records_each(struct store *store, struct slice prefix, records_each_fn *visit, void *arg,
                 struct error *err);
