/* Tells whether a TCP socket moves bulk data, where its reads and writes cannot show it. The kernel
 * takes seconds' worth of a slow link's bytes in one write, and holds back what has arrived behind
 * a lost packet. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Fewer unacknowledged bytes than this are a trickle. That the other host takes a trickle is no
 * sign of life, because it does so for a frozen process too. */
#define TRANSFER_BULK_BYTES 4096

/* The socket's counters at the last look. All zeros at first. */
struct transfer_watch {
    uint32_t segments_received;
    uint32_t segments_delivered;
    bool had_backlog;
};

/* What has happened since the last look. */
struct transfer_news {
    bool received;  /* data has arrived, in order or not */
    bool delivered; /* the other host has acknowledged part of a backlog */
};

struct transfer_news transfer_watch_look(struct transfer_watch *watch, int fd);
