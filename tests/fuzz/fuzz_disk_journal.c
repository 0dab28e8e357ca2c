/* A disk's journal. The input is the disk's header, and then the journal. */
#include <assert.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "store/backend/disk_journal.h"
#include "store/backend/host_files.h"
#include "tests/fuzz/fuzz.h"

static int file_of(struct slice bytes)
{
    int fd = memfd_create("fuzz", MFD_CLOEXEC);
    bool written = host_write_at(fd, bytes, 0);
    assert(written);
    return fd;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (size < DISK_HEADER_SIZE) {
        return 0;
    }
    struct disk_header header;
    memcpy(header.bytes, data, DISK_HEADER_SIZE);
    int disk = file_of(slice_of(data, DISK_HEADER_SIZE));
    int journal = file_of(slice_of(data + DISK_HEADER_SIZE, size - DISK_HEADER_SIZE));
    enum journal_verdict verdict = JOURNAL_IDLE;
    int code = disk_journal_judge(journal, disk, &header, &verdict, NULL);
    if (verdict == JOURNAL_OWN || verdict == JOURNAL_PLAUSIBLE) {
        code = disk_journal_roll_back(journal, disk, &header, NULL);
    }
    assert(code == 0);
    close(journal);
    close(disk);
    return 0;
}
