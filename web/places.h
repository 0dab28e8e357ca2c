/* What the server may open. Requests name a volume by an id, never by a path or a URL, and this is
 * the only code that turns one into the other:
 *
 *   NAME         a volume of the cluster
 *   disk:NAME    a disk in the directory of disks
 *   store:NAME   the one local store or disk that the server was started on
 *
 * Immutable once made. */
#pragma once

#include "client/varve.h"
#include "web/settings.h"

#define PLACE_DISK "disk:"

struct places {
    char *cluster;     /* its URL without a volume, or NULL */
    const char *disks; /* or NULL */
    const char *store; /* or NULL */
    char *home;        /* the id of the volume that the settings name, or NULL */
    const char *key_file;
    uint64_t timeout_ms;
    bool read_only;
    bool admin; /* the key may create and destroy the cluster's volumes */
};

/* Call places_free() after a failure too. */
int places_init(struct places *places, const struct web_settings *settings, struct error *err);
void places_free(struct places *places);

/* Turns an id into the store's name as libvarve spells it, which the caller frees. A disk need not
 * exist, but anything other than a regular file in its place is refused. */
int places_locate(const struct places *places, const char *id, char **store, struct error *err);
/* The options that every store is opened with. */
struct varve_options places_options(const struct places *places);
