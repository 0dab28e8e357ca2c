/* The random key of an encrypted volume, and its wrapping under a passphrase. */
#pragma once

#include "base/error.h"
#include "store/object/object.h"

#define VOLUME_KEY_CHECK_SIZE 16

void volume_key_generate(uint8_t key[VOLUME_KEY_SIZE]);
/* A public value by which a node recognises the right key. */
void volume_key_check(const uint8_t key[VOLUME_KEY_SIZE], uint8_t check[VOLUME_KEY_CHECK_SIZE]);

/* Appends the key, sealed under scrypt of the passphrase with a fresh salt. Slow on purpose. */
int volume_key_wrap(const uint8_t key[VOLUME_KEY_SIZE], struct slice passphrase,
                    struct buffer *wrapped, struct error *err);
/* ERROR_WRONG_KEY for a wrong passphrase. */
int volume_key_unwrap(struct slice wrapped, struct slice passphrase, uint8_t key[VOLUME_KEY_SIZE],
                      struct error *err);
