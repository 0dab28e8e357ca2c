#include "net/tls.h"

#include <assert.h>
#include <openssl/err.h>
#include <string.h>

#include "base/memory.h"

#define CIPHER_NAME "TLS_AES_128_GCM_SHA256"
#define READ_AHEAD_BYTES (128 * KIB)

static const uint8_t cipher_id[] = {0x13, 0x01};

/* The shared secret for a credential: a client's key is that, and a node derives it. */
static SSL_SESSION *shared_secret(struct tls_session *session, const struct credential *credential)
{
    struct key shared = session->key;
    if (session->key.credential.role == ROLE_NODE) {
        key_derive(&session->key, credential, &shared);
    }
    SSL_SESSION *secret = SSL_SESSION_new();
    if (secret != NULL &&
        (!SSL_SESSION_set1_master_key(secret, shared.secret, sizeof shared.secret) ||
         !SSL_SESSION_set_cipher(secret, SSL_CIPHER_find(session->ssl, cipher_id)) ||
         !SSL_SESSION_set_protocol_version(secret, TLS1_3_VERSION))) {
        SSL_SESSION_free(secret);
        secret = NULL;
    }
    key_forget(&shared);
    return secret;
}

static int offer_key(SSL *ssl, const EVP_MD *digest, const uint8_t **identity, size_t *size,
                     SSL_SESSION **secret)
{
    (void)digest;
    struct tls_session *session = SSL_get_app_data(ssl);
    *identity = session->identity.data;
    *size = session->identity.size;
    *secret = shared_secret(session, &session->key.credential);
    return *secret != NULL;
}

static int find_key(SSL *ssl, const uint8_t *identity, size_t size, SSL_SESSION **secret)
{
    struct tls_session *session = SSL_get_app_data(ssl);
    /* OpenSSL goes on to the next identity if one is not found, so a bad one must end the
     * handshake: the claim that is left has to be the one whose secret is checked. */
    *secret = NULL;
    if (credential_decode(slice_of(identity, size), &session->claim, NULL) != 0) {
        return 0;
    }
    *secret = shared_secret(session, &session->claim);
    return *secret != NULL;
}

int tls_failure(struct error *err)
{
    const char *reason = ERR_reason_error_string(ERR_peek_last_error());
    error_format(err, ERROR_MALFORMED, "TLS failed: %s", reason != NULL ? reason : "no reason");
    ERR_clear_error();
    return ERROR_MALFORMED;
}

int tls_context_new(SSL_CTX **out, struct error *err)
{
    SSL_CTX *context = SSL_CTX_new(TLS_method());
    if (context == NULL || !SSL_CTX_set_min_proto_version(context, TLS1_3_VERSION) ||
        !SSL_CTX_set_ciphersuites(context, CIPHER_NAME) ||
        !SSL_CTX_set1_groups_list(context, "X25519")) {
        SSL_CTX_free(context);
        return tls_failure(err);
    }
    SSL_CTX_clear_options(context, SSL_OP_ENABLE_MIDDLEBOX_COMPAT | SSL_OP_ALLOW_NO_DHE_KEX);
    SSL_CTX_set_options(context, SSL_OP_NO_TICKET);
    SSL_CTX_set_num_tickets(context, 0);
    SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
    /* No authority is trusted, so a server that answers with a certificate is refused. */
    SSL_CTX_set_verify(context, SSL_VERIFY_PEER, NULL);
    SSL_CTX_set_read_ahead(context, 1);
    SSL_CTX_set_default_read_buffer_len(context, READ_AHEAD_BYTES);
    SSL_CTX_set_psk_use_session_callback(context, offer_key);
    SSL_CTX_set_psk_find_session_callback(context, find_key);
    *out = context;
    return 0;
}

void tls_session_init(struct tls_session *session, SSL_CTX *context, const struct key *key,
                      bool accepting)
{
    assert(!accepting || key->credential.role == ROLE_NODE);
    *session = (struct tls_session){.ssl = SSL_new(context), .key = *key};
    assert(session->ssl != NULL);
    SSL_set_app_data(session->ssl, session);
    if (accepting) {
        /* With peer verification on, OpenSSL takes no key from a context that has no name. */
        SSL_set_verify(session->ssl, SSL_VERIFY_NONE, NULL);
        SSL_set_accept_state(session->ssl);
    } else {
        credential_encode(&session->identity, &key->credential);
        SSL_set_connect_state(session->ssl);
    }
}

void tls_session_free(struct tls_session *session)
{
    SSL_free(session->ssl);
    buffer_free(&session->identity);
    key_forget(&session->key);
}

static bool is_wrong_key(int reason)
{
    return reason == SSL_R_BINDER_DOES_NOT_VERIFY ||
           reason == SSL_R_SSLV3_ALERT_ILLEGAL_PARAMETER ||
           reason == SSL_R_TLSV1_ALERT_DECRYPT_ERROR;
}

int tls_handshake(struct tls_session *session, struct error *err)
{
    ERR_clear_error();
    int result = SSL_do_handshake(session->ssl);
    if (result == 1 && SSL_session_reused(session->ssl)) {
        key_forget(&session->key);
        return 0;
    }
    if (result == 1) {
        return error_set(err, ERROR_MALFORMED, "the other end did not prove that it holds the key");
    }
    if (SSL_get_error(session->ssl, result) == SSL_ERROR_WANT_READ) {
        return EAGAIN;
    }
    if (!is_wrong_key(ERR_GET_REASON(ERR_peek_last_error()))) {
        tls_failure(err);
        error_prefix(err, "the other end is not Varve");
        return ERROR_MALFORMED;
    }
    ERR_clear_error();
    return error_set(
        err, ERROR_WRONG_KEY, "the key '%s' was refused: it is of another cluster, or was edited",
        SSL_is_server(session->ssl) ? session->claim.name : session->key.credential.name);
}
