/* Bytes as text, without loss. */
#pragma once

#include "base/bytes.h"

/* The encoders append to `out` and keep a NUL after the text, which its size does not count. The
 * decoders append to `out`, and return false on text that the encoder could not have written. */

/* RFC 4648, with padding. */
void text_encode_base64(struct buffer *out, struct slice bytes);
bool text_decode_base64(struct buffer *out, struct slice text);

/* Valid UTF-8 stays as it is; `%`, control characters and all other bytes become %XX. */
void text_escape(struct buffer *out, struct slice bytes);
/* Turns every %XX back into its byte, needed or not. */
bool text_unescape(struct buffer *out, struct slice text);

/* For a terminal or a log: the bytes of control characters, C1 included, become \xNN. It is not
 * reversible. */
void text_append_printable(struct buffer *out, const char *text);
/* Whether `bytes` starts with a C1 control character (U+0080 to U+009F) in UTF-8. */
bool text_starts_with_c1(struct slice bytes);

/* The length of the valid UTF-8 character that `bytes` starts with, or 0. */
size_t text_utf8_length(struct slice bytes);
bool text_is_utf8(const char *text);
