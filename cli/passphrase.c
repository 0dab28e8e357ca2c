#include "cli/passphrase.h"

#include <ctype.h>
#include <openssl/crypto.h>
#include <openssl/evp.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/memory.h"
#include "base/text.h"
#include "base/text_file.h"

#define PASSPHRASE_MAX 1000

static int accept_text(const char *text, const char *origin, char **passphrase, struct error *err)
{
    if (*text == '\0') {
        return error_set(err, EINVAL, "%s: the passphrase is empty", origin);
    }
    if (strchr(text, '\n') != NULL) {
        return error_set(err, EINVAL, "%s: it has several lines, and a passphrase is one", origin);
    }
    if (strlen(text) > PASSPHRASE_MAX) {
        return error_set(err, EINVAL, "%s: a passphrase has at most %d bytes", origin,
                         PASSPHRASE_MAX);
    }
    *passphrase = memory_string(text);
    return 0;
}

static int read_file(const char *file, char **passphrase, struct error *err)
{
    char *text = NULL;
    int code = text_file_read(file, &text, err);
    code = code != 0 ? code : accept_text(text + strspn(text, "\n"), file, passphrase, err);
    passphrase_free(text);
    return code;
}

/* Prompts for a passphrase. OpenSSL turns the echo off, and turns it on again even after a
 * signal. */
static int ask(const char *prompt, char **passphrase, struct error *err)
{
    char typed[PASSPHRASE_MAX + 2];
    int code = EVP_read_pw_string(typed, sizeof typed - 1, prompt, 0) == 0
                   ? accept_text(typed, "terminal", passphrase, err)
                   : error_set(err, ECANCELED, "no passphrase was entered");
    OPENSSL_cleanse(typed, sizeof typed);
    return code;
}

int passphrase_read(const char *file, const char *store, char **passphrase, struct error *err)
{
    if (file != NULL) {
        return read_file(file, passphrase, err);
    }
    if (!isatty(STDIN_FILENO)) {
        return error_set(err, ERROR_LOCKED,
                         "%s: it is encrypted; give its passphrase with --passphrase-file FILE",
                         store);
    }
    struct buffer prompt = {0};
    buffer_printf(&prompt, "Passphrase for ");
    text_append_printable(&prompt, store);
    buffer_printf(&prompt, ": ");
    int code = ask((const char *)prompt.data, passphrase, err);
    buffer_free(&prompt);
    return code;
}

int passphrase_choose(const char *file, const char *option, char **passphrase, struct error *err)
{
    if (file != NULL) {
        return read_file(file, passphrase, err);
    }
    if (!isatty(STDIN_FILENO)) {
        return error_set(err, EINVAL, "a new passphrase is needed; give it with %s FILE", option);
    }
    char *first = NULL, *second = NULL;
    int code = ask("New passphrase: ", &first, err);
    code = code != 0 ? code : ask("The same again: ", &second, err);
    if (code == 0 && strcmp(first, second) != 0) {
        code = error_set(err, EINVAL, "the two passphrases differ; nothing was changed");
    }
    if (code == 0) {
        *passphrase = memory_string(first);
    }
    passphrase_free(first);
    passphrase_free(second);
    return code;
}

void passphrase_explain_refusal(const char *passphrase, struct error *err)
{
    const char *at = passphrase;
    while (*at != '\0' && isascii(*at)) {
        at++;
    }
    if (*at != '\0') {
        struct error refusal = *err;
        error_format(err, refusal.code, "%s; %s", refusal.message,
                     text_is_utf8(passphrase)
                         ? "if it looks right, its accents or spaces may be other Unicode "
                           "characters than when it was set (NFC or NFD, no-break spaces)"
                         : "it is not UTF-8, so try saving it as that");
    }
}

void passphrase_free(char *passphrase)
{
    if (passphrase != NULL) {
        OPENSSL_cleanse(passphrase, strlen(passphrase));
        free(passphrase);
    }
}
