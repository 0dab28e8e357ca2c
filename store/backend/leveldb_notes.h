/* What Varve relies on in LevelDB 1.23 beyond its documented interface, and where. Check each point
 * before building with another version. This header declares nothing.
 *
 * Torn writes (leveldb_log.c, directory_backend.c)
 * - A commit is one synced batch in LevelDB's log. A power cut can tear it, and LevelDB refuses a
 * log with blocks missing. If no later write follows the bad one, opening the store cuts it off.
 * That takes the log's format: blocks of 32 KiB, and fragments with a masked CRC-32C.
 * - LevelDB drops a damaged end of its log without a word. If that was a finished commit, the count
 *   in the store's file `commits` shows it.
 * - The manifest, LevelDB's list of its tables, has the same format and can tear too. Its bad last
 *   write is cut off only if the log and the tables that it would have replaced are still there;
 *   otherwise it is damage. Each write after the first begins with the oldest log that is needed.
 *
 * Files (leveldb_log.c, leveldb_shadow.c, directory_guard.c)
 * - Logs are NNNNNN.log, tables NNNNNN.ldb and manifests MANIFEST-NNNNNN, with rising numbers.
 *   CURRENT names the manifest in use. Renaming it into place is not synced.
 * - Every open starts a new manifest and a new log, and writes the old log out as a table. So it
 *   needs free space, and even a reader needs a directory that it can write.
 * - An open replays every log from the one that the manifest needs on, wherever they came from.
 * - A table never changes once a manifest lists it. One that is older than the oldest manifest is
 *   listed there, or has a number that will not be used again.
 *
 * Failures (leveldb_index.c, directory_backend.c)
 * - An error is only text. One that starts with "IO error" holds strerror() of its cause; any other
 *   means damage.
 * - After a failed append the log cannot be trusted, though LevelDB would go on writing it. A
 * failure of its background work lasts until it is reopened. So every failed write is followed by
 * an open.
 * - An iterator steps over a damaged block, and shows the older values beneath it.
 *
 * Tables (leveldb_index.c, store/index.c)
 * - LevelDB verifies a table's Bloom filter and its index of blocks only as it opens the table, and
 *   may leave both mapped from the file. Records are therefore read by a seek, which uses no
 * filter.
 * - A filter that the disk spoils later can still hide an object's entry, or its deletion. That
 * ends as reported damage, since objects are verified.
 * - Two faults remain. An index of blocks that is spoilt in this way can hide the newest value of a
 *   record, and an unreadable sector in a mapped table ends the process with SIGBUS.
 * - Compacting a range rewrites the lowest level only where a higher one overlaps it. */
#pragma once
