/* The fields of a handle, for the files that open, run and close it. */
#pragma once

#include <pthread.h>
#include <semaphore.h>

#include "client/handle.h"
#include "client/location.h"

struct varve {
    char *name;
    struct location location;
    uint64_t flags; /* enum varve_open_flags */

    struct loop *loop;
    pthread_t thread;
    struct store *store;
    struct local *local;
    struct network *network;
    struct session *session;

    pthread_mutex_t mutex; /* guards `settings` */
    struct volume_settings settings;
    uint8_t key[VOLUME_KEY_SIZE];
    bool has_key;

    /* On the loop. */
    session_notice_fn *listener;
    void *listener_arg;
    varve_change_fn *notify;
    void *notify_arg;
};

/* Waits for the semaphore, through any signals, and destroys it. */
void handle_await(sem_t *done);

/* varve_open() up to the point where the volume would be looked for. A local store is opened in
 * `mode`. */
int handle_connect(const char *store, const struct varve_options *options, enum store_mode mode,
                   struct varve **handle, struct error *err);
/* varve_close() after work whose outcome was `code`. Returns the first failure. */
int handle_finish(struct varve *handle, int code, struct error *err);

/* Asks for the volume's settings, and keeps them. */
int handle_load_settings(struct varve *handle, struct error *err);
/* Makes the handle's volume, under the handle's name for it. */
int handle_add_volume(struct varve *handle, const struct volume_settings *settings,
                      const uint8_t *key, struct error *err);
/* The default settings, with a fresh uuid. */
struct volume_settings handle_new_settings(void);
/* A copy of the options, or the defaults for NULL. */
struct varve_options handle_options(const struct varve_options *options);
/* The public face of a volume's settings. */
void handle_describe(const struct location *location, const struct volume_settings *settings,
                     struct varve_volume *volume);
/* The bytes of a passphrase that count: not the blanks around it, which editors add unseen. */
struct slice handle_passphrase(const char *passphrase);
