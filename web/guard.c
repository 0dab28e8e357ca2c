#include "web/guard.h"

#include <openssl/crypto.h>
#include <openssl/rand.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/ascii.h"
#include "base/memory.h"
#include "net/address.h"
#include "web/headers.h"

static bool draw_secret(char secret[GUARD_SECRET_LENGTH + 1])
{
    uint8_t bytes[GUARD_SECRET_LENGTH / 2];
    if (RAND_bytes(bytes, sizeof bytes) != 1) {
        return false;
    }
    for (size_t i = 0; i < sizeof bytes; i++) {
        snprintf(secret + 2 * i, 3, "%02x", bytes[i]);
    }
    return true;
}

static bool is_named(struct slice host, struct slice name)
{
    return host.size > 0 && host.size == name.size &&
           ascii_same_n((const char *)host.data, (const char *)name.data, host.size);
}

static bool is_among(struct slice host, const char *const *names, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        if (is_named(host, slice_of_string(names[i]))) {
            return true;
        }
    }
    return false;
}

/* `address` is numeric. */
static bool is_loopback(const char *address)
{
    struct slice host = header_parse_host(address);
    return slice_starts_with(host, slice_of_string("127.")) ||
           is_named(host, slice_of_string("::1"));
}

int guard_init(struct guard *guard, const struct web_settings *settings, int fd, struct error *err)
{
    struct address_text bound = address_of_socket(fd);
    *guard = (struct guard){.settings = settings, .loopback = is_loopback(bound.text)};
    if (!guard->loopback && settings->tls_certificate == NULL && !settings->insecure) {
        return error_set(err, EACCES,
                         "%s is not loopback, so the token and the files would cross the network "
                         "unencrypted: give --tls-cert and --tls-key, or --insecure",
                         settings->listen);
    }
    if (!draw_secret(guard->token) || !draw_secret(guard->ticket) || !draw_secret(guard->cookie)) {
        return error_set(err, EIO, "cannot draw a random token");
    }
    snprintf(guard->cookie_name, sizeof guard->cookie_name, "varve%s",
             strrchr(bound.text, ':') + 1);
    gethostname(guard->machine, sizeof guard->machine - 1);
    return 0;
}

char *guard_url(const struct guard *guard, int fd)
{
    static const char *const everywhere[] = {"*", "0.0.0.0", "::"};
    const struct web_settings *settings = guard->settings;
    struct slice host = header_parse_host(settings->listen);
    if (settings->host_count > 0) {
        host = slice_of_string(settings->hosts[0]);
    } else if (is_among(host, everywhere, COUNT_OF(everywhere))) {
        host = slice_of_string(guard->machine);
    }
    bool bracketed = memchr(host.data, ':', host.size) != NULL;
    struct address_text bound = address_of_socket(fd);
    return memory_printf("%s://%s%.*s%s%s/?token=%s",
                         settings->tls_certificate != NULL ? "https" : "http", bracketed ? "[" : "",
                         SLICE_ARGS(host), bracketed ? "]" : "", strrchr(bound.text, ':'),
                         guard->token);
}

static const char *header(struct MHD_Connection *connection, const char *name)
{
    return MHD_lookup_connection_value(connection, MHD_HEADER_KIND, name);
}

static bool header_is(struct MHD_Connection *connection, const char *name, const char *expected)
{
    const char *value = header(connection, name);
    return value != NULL && strcmp(value, expected) == 0;
}

/* Returns whether the Host header names this server. The port is not compared, because a tunnel may
 * use another. */
static bool is_own_host(const struct guard *guard, struct MHD_Connection *connection,
                        struct slice host)
{
    static const char *const loopback_names[] = {"localhost", "127.0.0.1", "::1"};
    const struct web_settings *settings = guard->settings;
    struct address_text local = address_of_socket(
        MHD_get_connection_info(connection, MHD_CONNECTION_INFO_CONNECTION_FD)->connect_fd);
    return is_named(host, header_parse_host(local.text)) ||
           is_named(host, header_parse_host(settings->listen)) ||
           is_among(host, settings->hosts, settings->host_count) ||
           (is_loopback(local.text) && is_among(host, loopback_names, COUNT_OF(loopback_names))) ||
           (!guard->loopback && is_named(host, slice_of_string(guard->machine)));
}

static bool is_own_site(struct MHD_Connection *connection, const char *host, enum guard_level level)
{
    const char *origin = header(connection, "Origin");
    if (origin != NULL) {
        const char *authority = strstr(origin, "://");
        if (authority == NULL || !ascii_same(authority + strlen("://"), host)) {
            return false;
        }
    }
    return header(connection, "Sec-Fetch-Site") == NULL ||
           header_is(connection, "Sec-Fetch-Site", "same-origin") ||
           header_is(connection, "Sec-Fetch-Site", "none") ||
           (level == GUARD_ENTRANCE && header_is(connection, "Sec-Fetch-Dest", "document"));
}

static bool is_secret(const char *given, const char *secret)
{
    return given != NULL && strlen(given) == GUARD_SECRET_LENGTH &&
           CRYPTO_memcmp(given, secret, GUARD_SECRET_LENGTH) == 0;
}

static bool has_value(struct MHD_Connection *connection, enum MHD_ValueKind kind, const char *name,
                      const char *secret)
{
    return is_secret(MHD_lookup_connection_value(connection, kind, name), secret);
}

static bool has_secrets(const struct guard *guard, struct MHD_Connection *connection,
                        enum guard_level level)
{
    static const char scheme[] = "Bearer ";
    const char *authorization = header(connection, MHD_HTTP_HEADER_AUTHORIZATION);
    if (authorization != NULL && ascii_starts_with(authorization, scheme)) {
        return is_secret(authorization + strlen(scheme), guard->token);
    }
    const char *token = MHD_lookup_connection_value(connection, MHD_GET_ARGUMENT_KIND, "token");
    if (token != NULL) {
        return is_secret(token, guard->token);
    }
    return level != GUARD_API &&
           has_value(connection, MHD_COOKIE_KIND, guard->cookie_name, guard->cookie) &&
           (level != GUARD_CONTENT ||
            has_value(connection, MHD_GET_ARGUMENT_KIND, "ticket", guard->ticket));
}

int guard_check(const struct guard *guard, struct MHD_Connection *connection,
                enum guard_level level, struct error *err)
{
    const char *host = header(connection, MHD_HTTP_HEADER_HOST);
    if (host == NULL || !is_own_host(guard, connection, header_parse_host(host))) {
        return error_set(err, EPERM,
                         "this server does not go by that name; allow it with 'varve web --host'");
    }
    if (!is_own_site(connection, host, level)) {
        return error_set(err, EPERM, "requests from other sites are refused");
    }
    if (!has_secrets(guard, connection, level)) {
        return error_set(
            err, ERROR_NO_TOKEN,
            "the token is missing or wrong; open the address that 'varve web' printed");
    }
    return 0;
}

void guard_set_cookie(const struct guard *guard, struct MHD_Response *response)
{
    char *cookie =
        memory_printf("%s=%s; Path=/; HttpOnly; SameSite=Lax%s", guard->cookie_name, guard->cookie,
                      guard->settings->tls_certificate != NULL ? "; Secure" : "");
    MHD_add_response_header(response, MHD_HTTP_HEADER_SET_COOKIE, cookie);
    free(cookie);
}
