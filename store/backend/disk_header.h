/* The header of a single-file disk, which is SQLite's: https://www.sqlite.org/fileformat2.html.
 *
 * Its change counter also tells one state of a disk from every other. A writer sets the counter to
 * a random number before its first commit, and each commit adds one. So a backup, a copy that has
 * gone its own way and another disk all have other counters than the disk itself. Release 0.1.0
 * counted from zero, and its counters prove much less. */
#pragma once

#include "store/backend/types.h"

#define DISK_HEADER_SIZE 100
#define DISK_APPLICATION_ID 0x56727665 /* "Vrve" */
#define DISK_VERSION 1

struct disk_header {
    uint8_t bytes[DISK_HEADER_SIZE];
};

/* Reads the header of the file `fd`, and refuses a file that is no disk or has a newer format. */
int disk_header_read(int fd, const char *path, struct disk_header *header, struct error *err);
/* Fails with ENODATA if the file is shorter than its header says. */
int disk_header_check_size(const struct disk_header *header, int fd, const char *path,
                           struct error *err);

/* Reads one of SQLite's big-endian numbers. */
uint32_t disk_header_number(const uint8_t *bytes);
uint32_t disk_header_page_size(const struct disk_header *header);
uint32_t disk_header_page_count(const struct disk_header *header);
uint32_t disk_header_counter(const struct disk_header *header);
bool disk_header_counter_is_random(const struct disk_header *header);
/* Whether another program has switched the disk to SQLite's write-ahead log. */
bool disk_header_asks_for_wal(const struct disk_header *header);

/* Gives the disk a random counter and switches the write-ahead log off, durably. The bytes lie in
 * one sector, so they need no journal. SQLite must have no transaction open. */
int disk_header_stamp(int fd, const char *path, struct disk_header *header, struct error *err);
