#include "net/address.h"

#include <arpa/inet.h>
#include <ctype.h>
#include <netdb.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include "base/bytes.h"
#include "base/units.h"

static bool is_host(struct slice host, const char *punctuation)
{
    for (size_t i = 0; i < host.size; i++) {
        if (!isascii(host.data[i]) ||
            (!isalnum(host.data[i]) && strchr(punctuation, host.data[i]) == NULL)) {
            return false;
        }
    }
    return host.size > 0 && host.size <= ADDRESS_HOST_MAX;
}

static int split(const char *text, bool listening, struct address *address, struct error *err)
{
    const char *colon = strrchr(text, ':');
    if (colon == NULL || strchr(colon, ']') != NULL) {
        return error_set(err, EINVAL, "the address '%s' has no port: write HOST:PORT", text);
    }
    struct slice host = slice_of(text, (size_t)(colon - text));
    bool bracketed = host.size >= 2 && text[0] == '[' && colon[-1] == ']';
    if (bracketed) {
        host = slice_of(text + 1, host.size - 2);
    }
    bool any = listening && slice_equal(host, slice_of_string("*"));
    if (!any && !is_host(host, bracketed ? ":.%-_" : ".-_")) {
        return error_set(err, EINVAL,
                         "'%s' is not an address: write HOST:PORT, with an IPv6 host in brackets",
                         text);
    }
    uint64_t port;
    if (units_parse_count(colon + 1, listening ? 0 : 1, UINT16_MAX, &port, NULL) != 0) {
        return error_set(err, EINVAL, "the port of '%s' is not a number from 1 to 65535", text);
    }
    snprintf(address->host, sizeof address->host, "%.*s", SLICE_ARGS(host));
    snprintf(address->port, sizeof address->port, "%hu", (unsigned short)port);
    return 0;
}

int address_parse(const char *text, struct address *address, struct error *err)
{
    return split(text, false, address, err);
}

int address_check_listening(const char *text, struct error *err)
{
    struct address address;
    return split(text, true, &address, err);
}

bool address_is_numeric(const struct address *address)
{
    struct in_addr bytes;
    return strchr(address->host, ':') != NULL || inet_pton(AF_INET, address->host, &bytes) == 1;
}

static int listen_at(const struct addrinfo *place, int *out)
{
    const int on = 1, off = 0;
    int fd = socket(place->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    if (fd < 0) {
        return error_nonzero(errno);
    }
    setsockopt(fd, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on);
    if (place->ai_family == AF_INET6) {
        setsockopt(fd, IPPROTO_IPV6, IPV6_V6ONLY, &off, sizeof off);
    }
    if (bind(fd, place->ai_addr, place->ai_addrlen) != 0 || listen(fd, SOMAXCONN) != 0) {
        int code = error_nonzero(errno);
        close(fd);
        return code;
    }
    *out = fd;
    return 0;
}

static int listen_on_host(const char *host, const char *port, int *fd, struct error *err)
{
    const struct addrinfo hints = {.ai_socktype = SOCK_STREAM, .ai_flags = AI_NUMERICSERV};
    struct addrinfo *places;
    int code = getaddrinfo(host, port, &hints, &places);
    if (code != 0) {
        return error_set(err, EHOSTUNREACH, "%s", gai_strerror(code));
    }
    code = EADDRNOTAVAIL;
    for (const struct addrinfo *place = places;
         place != NULL && (code == EADDRNOTAVAIL || code == EAFNOSUPPORT); place = place->ai_next) {
        code = listen_at(place, fd);
    }
    freeaddrinfo(places);
    if (code != 0) {
        error_format(err, code, "%s",
                     code == EADDRINUSE
                         ? "the port is in use: stop what holds it, or choose another"
                     : code == EADDRNOTAVAIL
                         ? "this machine has no such address: listen on one that it has, or on *"
                         : strerror(code));
    }
    return code;
}

int address_listen(const char *text, int *fd, struct error *err)
{
    struct address address;
    int code = split(text, true, &address, err);
    if (code != 0) {
        return code;
    }
    bool any = strcmp(address.host, "*") == 0;
    code = listen_on_host(any ? "::" : address.host, address.port, fd, err);
    if (any && (code == EAFNOSUPPORT || code == EADDRNOTAVAIL)) {
        code = listen_on_host("0.0.0.0", address.port, fd, err);
    }
    if (code != 0) {
        error_prefix(err, "cannot listen on %s", text);
    }
    return code;
}

static struct address_text describe(const struct sockaddr_storage *place, socklen_t size)
{
    struct address_text out = {"an unknown address"};
    char host[64], port[6];
    if (getnameinfo((const struct sockaddr *)place, size, host, sizeof host, port, sizeof port,
                    NI_NUMERICHOST | NI_NUMERICSERV) == 0) {
        const char *plain = strncmp(host, "::ffff:", 7) == 0 ? host + 7 : host;
        snprintf(out.text, sizeof out.text, strchr(plain, ':') != NULL ? "[%s]:%s" : "%s:%s", plain,
                 port);
    }
    return out;
}

struct address_text address_of_socket(int fd)
{
    struct sockaddr_storage place = {0};
    socklen_t size = sizeof place;
    getsockname(fd, (struct sockaddr *)&place, &size);
    return describe(&place, size);
}

struct address_text address_of_peer(int fd)
{
    struct sockaddr_storage place = {0};
    socklen_t size = sizeof place;
    getpeername(fd, (struct sockaddr *)&place, &size);
    return describe(&place, size);
}
