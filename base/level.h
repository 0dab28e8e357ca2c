/* Levels say what a release can read. A release that adds to a stored or transmitted format has a
 * higher level, and uses the addition only where every reader is known to have reached it. */
#pragma once

enum level {
    LEVEL_0_1 = 1,
    LEVEL_0_2 = 2,
    LEVEL_OWN = LEVEL_0_2, /* of this release */
};
