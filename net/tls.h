/* TLS 1.3 with a pre-shared key and an ephemeral key exchange; no certificates, no resumption. */
#pragma once

#include <openssl/ssl.h>

#include "net/key.h"

/* Free it with SSL_CTX_free(); sessions keep it alive. */
int tls_context_new(SSL_CTX **context, struct error *err);

/* It must not move. */
struct tls_session {
    SSL *ssl;
    struct key key;          /* ours; the accepting end needs the cluster key */
    struct buffer identity;  /* what a dialler presents */
    struct credential claim; /* the dialler's, which is proved once the handshake has succeeded */
};

void tls_session_init(struct tls_session *session, SSL_CTX *context, const struct key *key,
                      bool accepting);
void tls_session_free(struct tls_session *session);

/* Returns 0 once both ends have proved that they hold the key, EAGAIN while it needs more input,
 * ERROR_WRONG_KEY, or ERROR_MALFORMED. */
int tls_handshake(struct tls_session *session, struct error *err);
/* Describes the failure of a call to OpenSSL on this thread, as ERROR_MALFORMED. */
int tls_failure(struct error *err);
