/* Errors: an errno value for programs and one line for people.
 *
 * A function that can fail returns 0 or a positive errno value, and takes a last argument
 * `struct error *err`, which it fills only on failure. `err` may be NULL. */
#pragma once

#include <errno.h>

/* Codes with a meaning of their own in Varve. */
#define ERROR_DAMAGED EBADMSG        /* stored bytes are missing or fail verification */
#define ERROR_MALFORMED EPROTO       /* bytes do not parse */
#define ERROR_FORMAT EPROTONOSUPPORT /* a format version that this release does not know */
#define ERROR_NOT_LEADER EREMOTE     /* ask another node */
#define ERROR_LOCKED ENOKEY          /* the volume is encrypted and no key was given */
#define ERROR_WRONG_KEY EKEYREJECTED /* an access key or a passphrase was refused */

struct error {
    int code;
    char message[512];
};

#define PRINTF_LIKE(at) __attribute__((format(printf, at, (at) + 1)))

void error_format(struct error *err, int code, const char *format, ...) PRINTF_LIKE(3);
int error_format_errno(struct error *err, const char *format, ...) PRINTF_LIKE(2);

/* Fills `err` and yields `code`, which is evaluated twice so that analysers can see the result. */
#define error_set(err, code, ...) (error_format(err, code, __VA_ARGS__), (code))

static inline int error_nonzero(int code)
{
    return code != 0 ? code : EIO;
}

/* Fills `err` with "MESSAGE: strerror(errno)" and yields errno. */
#define error_from_errno(err, ...) error_nonzero(error_format_errno(err, __VA_ARGS__))

/* Puts "CONTEXT: " before the message that `err` already holds. */
void error_prefix(struct error *err, const char *format, ...) PRINTF_LIKE(2);
/* The same for a path or another name. A long one loses its middle, so that the cause still fits.
 */
void error_about(struct error *err, const char *thing);

void error_format_about(struct error *err, int code, const char *thing);

/* Fills `err` with "THING: strerror(code)" and yields `code`, like error_set(). */
#define error_on(err, code, thing) (error_format_about(err, code, thing), (code))
