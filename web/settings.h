/* What the web server serves, and where it listens. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* The strings outlive the server. */
struct web_settings {
    const char *store;      /* a cluster, a local store, a disk or a directory of disks */
    const char *disks;      /* a directory of disks to serve as well, or NULL */
    const char *key_file;   /* or NULL */
    const char *passphrase; /* of the volume that `store` names, or NULL */
    uint64_t timeout_ms;    /* as in struct varve_options; 0 for the server's default */
    bool read_only;

    const char *listen;
    const char *const *hosts; /* further names by which browsers reach the server */
    size_t host_count;
    const char *tls_certificate; /* PEM text; NULL for plain HTTP */
    const char *tls_key;
    bool insecure; /* allows plain HTTP beyond loopback */
};
