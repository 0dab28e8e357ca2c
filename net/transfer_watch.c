#include "net/transfer_watch.h"

#include <linux/sockios.h>
#include <linux/tcp.h>
#include <netinet/in.h>
#include <sys/ioctl.h>
#include <sys/socket.h>

struct transfer_news transfer_watch_look(struct transfer_watch *watch, int fd)
{
    struct tcp_info info = {0};
    socklen_t size = sizeof info;
    int unacknowledged = 0;
    if (getsockopt(fd, IPPROTO_TCP, TCP_INFO, &info, &size) != 0 ||
        ioctl(fd, SIOCOUTQ, &unacknowledged) != 0) {
        watch->had_backlog = false;
        return (struct transfer_news){0};
    }
    struct transfer_news news = {
        .received = info.tcpi_data_segs_in != watch->segments_received,
        .delivered = watch->had_backlog && info.tcpi_delivered != watch->segments_delivered,
    };
    *watch = (struct transfer_watch){
        .segments_received = info.tcpi_data_segs_in,
        .segments_delivered = info.tcpi_delivered,
        .had_backlog = unacknowledged >= TRANSFER_BULK_BYTES,
    };
    return news;
}
