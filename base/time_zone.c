#include "base/time_zone.h"

#include "base/ascii.h"
#include "base/civil_time.h"
#include "base/memory.h"

/* Left out because several zones use them: AST, BST, CDT, CST, GST, IST, PST and SST. */
static const struct {
    const char *name;
    int minutes;
} zones[] = {
    {"Z", 0},      {"UT", 0},     {"UTC", 0},     {"GMT", 0},     {"WET", 0},    {"WEST", 60},
    {"CET", 60},   {"CEST", 120}, {"EET", 120},   {"EEST", 180},  {"MSK", 180},  {"WAT", 60},
    {"CAT", 120},  {"SAST", 120}, {"EAT", 180},   {"IDT", 180},   {"PKT", 300},  {"WIB", 420},
    {"WITA", 480}, {"WIT", 540},  {"HKT", 480},   {"JST", 540},   {"KST", 540},  {"AWST", 480},
    {"ACST", 570}, {"ACDT", 630}, {"AEST", 600},  {"AEDT", 660},  {"NZST", 720}, {"NZDT", 780},
    {"NST", -210}, {"NDT", -150}, {"ADT", -180},  {"EST", -300},  {"EDT", -240}, {"MST", -420},
    {"MDT", -360}, {"PDT", -420}, {"AKST", -540}, {"AKDT", -480}, {"HST", -600}, {"HDT", -540},
};

bool time_zone_offset(const char *abbreviation, time_t near, int *offset)
{
    static const int days[] = {0, -1, 1, -91, 91, -182, 182};
    tzset();
    for (size_t i = 0; i < COUNT_OF(days); i++) {
        time_t then = near + (time_t)days[i] * SECONDS_PER_DAY;
        struct tm local;
        if (localtime_r(&then, &local) != NULL && ascii_same(local.tm_zone, abbreviation)) {
            *offset = (int)local.tm_gmtoff;
            return true;
        }
    }
    for (size_t i = 0; i < COUNT_OF(zones); i++) {
        if (ascii_same(zones[i].name, abbreviation)) {
            *offset = zones[i].minutes * 60;
            return true;
        }
    }
    return false;
}
