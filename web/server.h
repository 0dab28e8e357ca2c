/* The web server: the page, and the JSON API over libvarve that docs/web.md describes. Each
 * connection has a thread of its own, so a handler may block. */
#pragma once

#include "base/error.h"
#include "web/settings.h"

struct web_server;

int web_server_start(const struct web_settings *settings, struct web_server **server,
                     struct error *err);
/* The page's address, with the token. */
const char *web_server_url(const struct web_server *server);
/* Cancels what is running, closes the volumes and frees the server. */
void web_server_stop(struct web_server *server);
