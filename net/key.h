/* Access keys. The cluster key, which has ROLE_NODE, is random. Every other key is derived from it
 * and from its own credential, so a node needs no list of secrets, and a holder who edits the role
 * in a key file is left with a key that opens nothing. */
#pragma once

#include "base/bytes.h"
#include "base/error.h"
#include "net/credential.h"

#define KEY_SECRET_SIZE 32

struct key {
    struct credential credential;
    uint8_t secret[KEY_SECRET_SIZE];
};

/* A new cluster key. Its random id also tells one cluster from another. */
int key_generate(struct key *cluster, struct error *err);
void key_derive(const struct key *cluster, const struct credential *credential, struct key *key);
/* Wipes the secret. */
void key_forget(struct key *key);

/* The text of a key file, with a NUL after it. */
void key_print(struct buffer *out, const struct key *key);
int key_parse(const char *text, struct key *key, struct error *err);

/* Errors name the path and never the secret. */
int key_read(const char *path, struct key *key, struct error *err);
/* With mode 0600. EEXIST if the file is there. */
int key_write(const char *path, const struct key *key, struct error *err);
