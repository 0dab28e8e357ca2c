/* Decides which requests are served at all.
 *
 * The token opens everything, but a browser cannot attach it to a script, an image or a download.
 * A cookie would do that, yet browsers send cookies to every port of a host, so another user's
 * server could collect it. Hence there are three secrets: the cookie alone opens only the page's
 * own code, and together with the ticket, which stands in download addresses, it opens content. */
#pragma once

#include <microhttpd.h>

#include "base/error.h"
#include "web/settings.h"

#define GUARD_SECRET_LENGTH 32
#define ERROR_NO_TOKEN EBADE

/* What a request is for. */
enum guard_level {
    GUARD_ENTRANCE, /* the page itself, to which a link on another site may lead */
    GUARD_ASSET,
    GUARD_CONTENT,
    GUARD_API,
};

struct guard {
    const struct web_settings *settings;
    char token[GUARD_SECRET_LENGTH + 1];
    char ticket[GUARD_SECRET_LENGTH + 1];
    char cookie[GUARD_SECRET_LENGTH + 1];
    char cookie_name[16];
    char machine[256];
    bool loopback;
};

/* `fd` is the listening socket. Refuses plain HTTP beyond loopback unless the settings allow it. */
int guard_init(struct guard *guard, const struct web_settings *settings, int fd, struct error *err);
/* The page's address, with the token. The caller frees it. */
char *guard_url(const struct guard *guard, int fd);
/* Fails with EPERM for a foreign host or site, and with ERROR_NO_TOKEN without the secrets. */
int guard_check(const struct guard *guard, struct MHD_Connection *connection,
                enum guard_level level, struct error *err);
void guard_set_cookie(const struct guard *guard, struct MHD_Response *response);
