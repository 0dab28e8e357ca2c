/* Abbreviations of time zones, as `date` prints them. */
#pragma once

#include <stdbool.h>
#include <time.h>

/* Finds the seconds east of UTC that an abbreviation stands for, in any case. One that the local
 * zone (TZ) uses within half a year of `near` has its local meaning. Any other must have just one
 * meaning in the world: this returns false for IST, CST and the like, as for an unknown one. */
bool time_zone_offset(const char *abbreviation, time_t near, int *offset);
