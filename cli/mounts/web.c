/* varve web: serves the file manager until it is told to stop. */
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "base/memory.h"
#include "base/text_file.h"
#include "cli/opened.h"
#include "cli/passphrase.h"
#include "net/address.h"
#include "web/server.h"

static int serve(const struct web_settings *settings, struct error *err)
{
    sigset_t stops, before;
    sigemptyset(&stops);
    sigaddset(&stops, SIGINT);
    sigaddset(&stops, SIGTERM);
    /* The server's threads inherit the mask, so only sigwait() sees these. */
    pthread_sigmask(SIG_BLOCK, &stops, &before);
    struct web_server *server = NULL;
    int code = web_server_start(settings, &server, err);
    if (code == 0) {
        printf("%s\n", web_server_url(server));
        fflush(stdout);
        int number;
        sigwait(&stops, &number);
    }
    /* Unblock the signals, so that a second one ends the process if stopping waits for a lost
     * cluster. */
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    if (code == 0) {
        web_server_stop(server);
    }
    return code;
}

static int read_tls(const struct invocation *call, char **certificate, char **key,
                    struct error *err)
{
    const char *certificate_file = invocation_value(call, "tls-cert");
    const char *key_file = invocation_value(call, "tls-key");
    if (certificate_file == NULL && key_file == NULL) {
        return 0;
    }
    if (certificate_file == NULL || key_file == NULL) {
        return error_set(err, ERROR_USAGE, "give both --tls-cert and --tls-key");
    }
    int code = text_file_read(certificate_file, certificate, err);
    return code != 0 ? code : text_file_read(key_file, key, err);
}

static int run_web(const struct invocation *call, struct error *err)
{
    struct varve_options access = {0};
    if (opened_options(call, &access, err) != 0) {
        return ERROR_USAGE;
    }
    const char *listen = invocation_value(call, "listen");
    struct web_settings settings = {
        .store = call->store,
        .disks = invocation_value(call, "disks"),
        .key_file = access.key_file,
        .timeout_ms = access.timeout_ms,
        .read_only = invocation_has(call, "read-only"),
        .listen = listen != NULL ? listen : "127.0.0.1:0",
        .insecure = invocation_has(call, "insecure"),
    };
    if (address_check_listening(settings.listen, err) != 0) {
        return ERROR_USAGE;
    }
    const char **hosts = NULL;
    for (size_t i = 0; i < call->option_count; i++) {
        if (strcmp(call->options[i].option->name, "host") == 0) {
            *ARRAY_PUSH(hosts, settings.host_count) = call->options[i].value;
        }
    }
    char *certificate = NULL, *key = NULL, *passphrase = NULL;
    int code = read_tls(call, &certificate, &key, err);
    if (code == 0 && call->passphrase_file != NULL) {
        code = passphrase_read(call->passphrase_file, call->store, &passphrase, err);
    }
    settings.hosts = hosts;
    settings.tls_certificate = certificate;
    settings.tls_key = key;
    settings.passphrase = passphrase;
    code = code != 0 ? code : serve(&settings, err);
    passphrase_free(passphrase);
    passphrase_free(key);
    free(certificate);
    free(hosts);
    return code;
}

const struct command command_web = {
    .name = "web",
    .summary = "serve a file manager for a browser",
    .details =
        "The store may be a cluster, a local store, a disk or a directory of disks. The first "
        "line of output is the page's address. It holds a token: whoever has it can do all "
        "that the access key can, until the server is stopped with Ctrl+C.\n"
        "The server listens on a free port of 127.0.0.1. An address that is not loopback "
        "needs --tls-cert and --tls-key, or --insecure.",
    .examples = "varve web\nvarve web -s ~/disks\nvarve web -s varve://node1:7400 --disks ~/disks\n"
                "varve web --listen '*:8443' --tls-cert web.crt --tls-key web.key",
    .shared = TAKES_STORE,
    .options =
        (const struct command_option[]){
            {"listen", 0, "HOST:PORT", "the address to serve on; port 0 is any free one"},
            {"disks", 0, "DIR", "serve the disks in this directory as well"},
            {"read-only", 0, NULL, "refuse every change, whatever the key allows"},
            {"host", 0, "NAME", "a further name that browsers may use; may be repeated"},
            {"tls-cert", 0, "FILE", "serve HTTPS with this PEM certificate chain"},
            {"tls-key", 0, "FILE", "its private key"},
            {"insecure", 0, NULL, "allow plain HTTP on an address that is not loopback"},
            {0},
        },
    .run = run_web,
};
