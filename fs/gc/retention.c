#include "fs/gc/retention.h"

#include <stdlib.h>
#include <string.h>

#include "base/ascii.h"
#include "base/memory.h"
#include "base/runtime.h"
#include "base/units.h"
#include "fs/format/stored_json.h"

#define HOUR (3600 * NANOS_PER_SECOND)
#define DAY (24 * HOUR)
#define POLICY_WHAT "the retention policy's record"

static char *trim(char *text)
{
    text += strspn(text, " ");
    for (size_t length = strlen(text); length > 0 && text[length - 1] == ' '; length--) {
        text[length - 1] = '\0';
    }
    return text;
}

static bool parse_span(const char *text, int64_t *nanos)
{
    return units_parse_duration(text, nanos, NULL) == 0 && *nanos > 0;
}

static bool parse_every(const char *text, int64_t *every)
{
    static const struct {
        const char *name;
        int64_t every;
    } words[] = {{"all", 0},          {"hourly", HOUR},      {"daily", DAY},
                 {"weekly", 7 * DAY}, {"monthly", 30 * DAY}, {"yearly", 365 * DAY}};
    for (size_t i = 0; i < COUNT_OF(words); i++) {
        if (ascii_same(text, words[i].name)) {
            *every = words[i].every;
            return true;
        }
    }
    return parse_span(text, every);
}

/* Returns what is wrong with the tier, or NULL. */
static const char *add_tier(struct retention *retention, char *text)
{
    const char *every = trim(strsep(&text, ":="));
    const char *age = text != NULL ? trim(text) : "";
    struct retention_tier tier = {.age = INT64_MAX};
    if (!parse_every(every, &tier.every)) {
        return "each tier starts with all, hourly, daily, weekly, monthly, yearly or a duration";
    }
    if (!ascii_same(age, "forever") && !parse_span(age, &tier.age)) {
        return "each tier ends with a colon and an age (90min, 6mo) or 'forever'";
    }
    if (retention->count == RETENTION_TIERS_MAX) {
        return "it has too many tiers";
    }
    if (retention->count > 0) {
        const struct retention_tier *younger = &retention->tiers[retention->count - 1];
        if (tier.age <= younger->age || tier.every <= younger->every) {
            return "each tier must be sparser than the one before, and reach further back";
        }
    }
    retention->tiers[retention->count++] = tier;
    return NULL;
}

/* A tier that ends before its first step keeps next to nothing. It is nearly always a slip in the
 * unit, such as "daily:6m" for six months. */
static int check_steps(const char *text, const struct retention *retention, struct error *err)
{
    for (size_t i = 0; i < retention->count; i++) {
        const struct retention_tier *tier = &retention->tiers[i];
        if (tier->age < tier->every) {
            return error_set(err, EINVAL,
                             "'%s' is not a retention policy: a tier has a step of %s but "
                             "reaches back only %s; 'm' is minutes, and 'mo' is months",
                             text, units_spell_duration(tier->every).text,
                             units_spell_duration(tier->age).text);
        }
    }
    return 0;
}

int retention_parse(const char *text, struct retention *retention, struct error *err)
{
    *retention = (struct retention){0};
    const char *fault = strlen(text) > RETENTION_TEXT_MAX ? "it is too long" : NULL;
    char *copy = memory_string(text);
    for (char *rest = copy; fault == NULL && rest != NULL;) {
        fault = add_tier(retention, strsep(&rest, ","));
    }
    free(copy);
    if (fault != NULL) {
        return error_set(err, EINVAL,
                         "'%.200s' is not a retention policy: %s, as in "
                         "all:1d,hourly:30d,daily:forever",
                         text, fault);
    }
    return check_steps(text, retention, err);
}

bool retention_keeps(const struct retention *retention, int64_t now, int64_t time,
                     int64_t successor)
{
    for (size_t i = 0; i < retention->count; i++) {
        const struct retention_tier *tier = &retention->tiers[i];
        if (now - successor < tier->age) {
            return tier->every == 0 || (time - 1) / tier->every != (successor - 1) / tier->every;
        }
    }
    return false;
}

int retention_load(struct store *store, uint32_t volume, char **text, struct error *err)
{
    *text = NULL;
    struct record_key key = record_key(volume, RECORD_RETENTION);
    struct buffer record = {0};
    cJSON *json = NULL;
    int code = store_get_record(store, record_key_slice(&key), &record, err);
    if (code == 0) {
        code = stored_json_parse(buffer_slice(&record), POLICY_WHAT, &json, err);
    }
    const char *policy = json_get_string(json, "Keep");
    if (policy != NULL) {
        *text = memory_string(policy);
    } else if (code == 0) {
        code = error_set(err, ERROR_MALFORMED, POLICY_WHAT " is malformed");
    }
    cJSON_Delete(json);
    buffer_free(&record);
    return code == ENOENT ? 0 : code;
}

int retention_load_aged(struct store *store, uint32_t volume, int64_t *time, struct error *err)
{
    struct record_key key = record_key(volume, RECORD_AGED);
    struct buffer record = {0};
    cJSON *json = NULL;
    *time = 0;
    int code = store_get_record(store, record_key_slice(&key), &record, err);
    code = code != 0 ? code : stored_json_parse(buffer_slice(&record), POLICY_WHAT, &json, err);
    if (code == 0 && (!json_get_i64(json, "Time", time) || *time < 0)) {
        code = error_set(err, ERROR_MALFORMED, POLICY_WHAT " is malformed");
    }
    cJSON_Delete(json);
    buffer_free(&record);
    return code == ENOENT ? 0 : code;
}

void retention_pack_aged(struct packer *packer, uint32_t volume, int64_t time)
{
    struct record_key key = record_key(volume, RECORD_AGED);
    cJSON *json = stored_json_new();
    json_add_i64(json, "Time", MAX(time, 0));
    stored_json_pack(packer, &key, json);
}

void retention_pack(struct packer *packer, uint32_t volume, const char *text)
{
    struct record_key key = record_key(volume, RECORD_RETENTION);
    if (text == NULL) {
        packer_delete_record(packer, record_key_slice(&key));
        return;
    }
    cJSON *json = stored_json_new();
    cJSON_AddStringToObject(json, "Keep", text);
    stored_json_pack(packer, &key, json);
}
