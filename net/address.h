/* Addresses of nodes: "HOST:PORT", where HOST is a name, an IPv4 address or [an IPv6 address]. */
#pragma once

#include <stdbool.h>
#include <sys/socket.h>

#include "base/error.h"

#define ADDRESS_HOST_MAX 253

struct address {
    char host[ADDRESS_HOST_MAX + 1]; /* without brackets */
    char port[6];
};

/* Checks the spelling only. EINVAL. */
int address_parse(const char *text, struct address *address, struct error *err);
/* Whether the host is written as numbers. */
bool address_is_numeric(const struct address *address);

/* Opens a non-blocking listening socket, and may wait for the resolver. Here the host may also be
 * "*", for every interface, and the port 0, for any free one. */
int address_listen(const char *text, int *fd, struct error *err);

/* Checks only the spelling of such an address. */
int address_check_listening(const char *text, struct error *err);

struct address_text {
    char text[80];
};

/* Of this end of a socket, and of the other. */
struct address_text address_of_socket(int fd);
struct address_text address_of_peer(int fd);
