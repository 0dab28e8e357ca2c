#include "web/strangers.h"

#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>

#include "base/memory.h"

struct strangers {
    pthread_mutex_t mutex;
    size_t count;
    struct stranger {
        const struct MHD_Connection *connection;
        int fd; /* libmicrohttpd closes it only after it has reported the connection's end */
    } list[STRANGERS_MAX]; /* oldest first */
};

struct strangers *strangers_new(void)
{
    struct strangers *strangers = NEW(struct strangers);
    pthread_mutex_init(&strangers->mutex, NULL);
    return strangers;
}

void strangers_free(struct strangers *strangers)
{
    pthread_mutex_destroy(&strangers->mutex);
    free(strangers);
}

static void remove_at(struct strangers *strangers, size_t index)
{
    struct stranger *gap = &strangers->list[index];
    strangers->count--;
    memmove(gap, gap + 1, (strangers->count - index) * sizeof *gap);
}

void strangers_remove(struct strangers *strangers, const struct MHD_Connection *connection)
{
    pthread_mutex_lock(&strangers->mutex);
    for (size_t i = 0; i < strangers->count; i++) {
        if (strangers->list[i].connection == connection) {
            remove_at(strangers, i);
            break;
        }
    }
    pthread_mutex_unlock(&strangers->mutex);
}

static void add(struct strangers *strangers, struct MHD_Connection *connection)
{
    int fd = MHD_get_connection_info(connection, MHD_CONNECTION_INFO_CONNECTION_FD)->connect_fd;
    pthread_mutex_lock(&strangers->mutex);
    if (strangers->count == STRANGERS_MAX) {
        /* The connection's own thread sees the end of its input, and cleans up. */
        shutdown(strangers->list[0].fd, SHUT_RDWR);
        remove_at(strangers, 0);
    }
    strangers->list[strangers->count++] = (struct stranger){connection, fd};
    pthread_mutex_unlock(&strangers->mutex);
}

void strangers_notify(void *arg, struct MHD_Connection *connection, void **context,
                      enum MHD_ConnectionNotificationCode event)
{
    (void)context;
    if (event == MHD_CONNECTION_NOTIFY_STARTED) {
        add(arg, connection);
    } else {
        strangers_remove(arg, connection);
    }
}
