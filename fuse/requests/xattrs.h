/* Extended attributes, in the namespaces user, trusted and security. */
#pragma once

/* The kernel asks for this one before every write, to remove it. */
#define XATTR_CAPABILITY "security.capability"
