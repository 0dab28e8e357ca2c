/* The connections that have not yet shown a secret. Anyone who can reach the port can open these,
 * so they are limited by themselves: one too many closes the oldest. Idle connections therefore
 * cannot lock users out. The functions are safe on any thread. */
#pragma once

#include <microhttpd.h>

#define STRANGERS_MAX 128

struct strangers;

struct strangers *strangers_new(void);
/* Call it after the daemon has stopped. */
void strangers_free(struct strangers *strangers);

/* The callback for MHD_OPTION_NOTIFY_CONNECTION. Its `arg` is the strangers. */
void strangers_notify(void *arg, struct MHD_Connection *connection, void **context,
                      enum MHD_ConnectionNotificationCode event);
/* Notes that the connection has shown a secret, or has ended. It is not closed for another. */
void strangers_remove(struct strangers *strangers, const struct MHD_Connection *connection);
