#include "base/ascii.h"

#include <stdint.h>
#include <string.h>

char ascii_lower(char c)
{
    return (char)(c >= 'A' && c <= 'Z' ? c - 'A' + 'a' : c);
}

bool ascii_is_letter(char c)
{
    return ascii_lower(c) >= 'a' && ascii_lower(c) <= 'z';
}

bool ascii_same_n(const char *a, const char *b, size_t length)
{
    for (size_t i = 0; i < length && (a[i] != '\0' || b[i] != '\0'); i++) {
        if (ascii_lower(a[i]) != ascii_lower(b[i])) {
            return false;
        }
    }
    return true;
}

bool ascii_same(const char *a, const char *b)
{
    return ascii_same_n(a, b, SIZE_MAX);
}

bool ascii_starts_with(const char *text, const char *prefix)
{
    return ascii_same_n(text, prefix, strlen(prefix));
}
