#include "base/text.h"

#include <limits.h>
#include <openssl/evp.h>

void text_encode_base64(struct buffer *out, struct slice bytes)
{
    uint8_t *text = buffer_reserve(out, (bytes.size + 2) / 3 * 4 + 1);
    out->size += (size_t)EVP_EncodeBlock(text, bytes.data, (int)bytes.size);
}

bool text_decode_base64(struct buffer *out, struct slice text)
{
    if (text.size == 0) {
        return true;
    }
    if (text.size % 4 != 0 || text.size > INT_MAX) {
        return false;
    }
    uint8_t *bytes = buffer_reserve(out, text.size / 4 * 3);
    int size = EVP_DecodeBlock(bytes, text.data, (int)text.size);
    size -= (text.data[text.size - 1] == '=') + (text.data[text.size - 2] == '=');
    if (size < 0) {
        return false;
    }
    /* Encode the result again and compare, because OpenSSL tolerates blanks, inner padding and
     * stray bits. */
    struct buffer again = {0};
    text_encode_base64(&again, slice_of(bytes, (size_t)size));
    bool canonical = slice_equal(buffer_slice(&again), text);
    buffer_free(&again);
    out->size += canonical ? (size_t)size : 0;
    return canonical;
}

size_t text_utf8_length(struct slice bytes)
{
    static const uint32_t smallest[] = {0, 0, 0x80, 0x800, 0x10000};
    if (bytes.size == 0) {
        return 0;
    }
    uint8_t first = bytes.data[0];
    if (first < 0x80) {
        return 1;
    }
    size_t length = first >= 0xf0 ? 4 : first >= 0xe0 ? 3 : 2;
    if (first < 0xc0 || first > 0xf4 || length > bytes.size) {
        return 0;
    }
    uint32_t point = first & (0x7fU >> length);
    for (size_t i = 1; i < length; i++) {
        if ((bytes.data[i] & 0xc0) != 0x80) {
            return 0;
        }
        point = point << 6 | (bytes.data[i] & 0x3f);
    }
    bool surrogate = point >= 0xd800 && point <= 0xdfff;
    return point < smallest[length] || point > 0x10ffff || surrogate ? 0 : length;
}

void text_escape(struct buffer *out, struct slice bytes)
{
    for (size_t at = 0; at < bytes.size;) {
        uint8_t byte = bytes.data[at];
        size_t length = text_utf8_length(slice_of(bytes.data + at, bytes.size - at));
        if (length == 0 || byte == '%' || byte < ' ' || byte == 0x7f) {
            buffer_printf(out, "%%%02X", byte);
            at++;
        } else {
            buffer_append(out, bytes.data + at, length);
            at += length;
        }
    }
    *buffer_reserve(out, 1) = '\0';
}

bool text_unescape(struct buffer *out, struct slice text)
{
    for (size_t at = 0; at < text.size; at++) {
        uint8_t byte = text.data[at];
        if (byte == '%') {
            if (text.size - at < 3) {
                return false;
            }
            int high = OPENSSL_hexchar2int(text.data[at + 1]);
            int low = OPENSSL_hexchar2int(text.data[at + 2]);
            if (high < 0 || low < 0) {
                return false;
            }
            byte = (uint8_t)(high << 4 | low);
            at += 2;
        }
        buffer_put_u8(out, byte);
    }
    return true;
}

bool text_starts_with_c1(struct slice bytes)
{
    return bytes.size >= 2 && bytes.data[0] == 0xc2 && bytes.data[1] >= 0x80 &&
           bytes.data[1] <= 0x9f;
}

void text_append_printable(struct buffer *out, const char *text)
{
    for (struct slice rest = slice_of_string(text); rest.size > 0;) {
        uint8_t first = rest.data[0];
        size_t valid = text_utf8_length(rest), length = valid > 0 ? valid : 1;
        /* A terminal that is not in UTF-8 mode takes a lone byte from 0x80 to 0x9f as C1. */
        bool control = first < ' ' || (first >= 0x7f && first <= 0x9f) || text_starts_with_c1(rest);
        for (size_t i = 0; i < length; i++) {
            if (control) {
                buffer_printf(out, "\\x%02x", rest.data[i]);
            } else {
                buffer_put_u8(out, rest.data[i]);
            }
        }
        rest = slice_of(rest.data + length, rest.size - length);
    }
    *buffer_reserve(out, 1) = '\0';
}

bool text_is_utf8(const char *text)
{
    struct slice rest = slice_of_string(text);
    for (size_t length; rest.size > 0 && (length = text_utf8_length(rest)) > 0;) {
        rest = slice_of(rest.data + length, rest.size - length);
    }
    return rest.size == 0;
}
