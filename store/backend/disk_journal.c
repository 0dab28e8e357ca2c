/* A journal is a series of sections, each starting at a sector's boundary: a header that fills one
 * sector, then records. A record is a page's number, its old content and a checksum. The journal
 * ends at the first header or record that is not sound. See section 3 of
 * https://www.sqlite.org/fileformat2.html. */
#include "store/backend/disk_journal.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "base/memory.h"
#include "store/backend/host_files.h"

#define MAGIC "\xd9\xd5\x05\xf9\x20\xa1\x63\xd7"
#define MAGIC_SIZE 8
#define AT_RECORD_COUNT 8
#define AT_NONCE 12
#define AT_OLD_PAGE_COUNT 16
#define AT_SECTOR_SIZE 20
#define AT_PAGE_SIZE 24
#define SECTION_HEADER_SIZE 28

#define NUMBER_SIZE ((size_t)4)
#define SECTOR_SIZE_MIN 32
#define PAGE_SIZE_MIN 512
#define CHECKSUM_STRIDE 200

struct journal_reader {
    int fd;
    int failure; /* the errno value of a read that failed */
    uint32_t page_size;
    uint32_t sector_size;
    uint32_t old_page_count; /* of the disk, before the commit */
    uint64_t offset;
    uint32_t records_left; /* in this section */
    uint32_t nonce;
    uint8_t *record;
};

static bool read_exactly(struct journal_reader *reader, void *out, size_t size)
{
    ssize_t count = host_read_at(reader->fd, out, size, reader->offset);
    reader->failure = count < 0 ? errno : reader->failure;
    return count == (ssize_t)size;
}

static bool read_section_header(struct journal_reader *reader, uint8_t header[SECTION_HEADER_SIZE])
{
    return read_exactly(reader, header, SECTION_HEADER_SIZE) &&
           memcmp(header, MAGIC, MAGIC_SIZE) == 0;
}

/* False unless the file is a journal with pages of the disk's size. Close the reader either way. */
static bool reader_open(struct journal_reader *reader, int fd, const struct disk_header *disk)
{
    uint8_t header[SECTION_HEADER_SIZE];
    *reader = (struct journal_reader){.fd = fd, .page_size = disk_header_page_size(disk)};
    if (!read_section_header(reader, header)) {
        return false;
    }
    reader->old_page_count = disk_header_number(header + AT_OLD_PAGE_COUNT);
    reader->sector_size = disk_header_number(header + AT_SECTOR_SIZE);
    reader->record = memory_alloc(reader->page_size + 2 * NUMBER_SIZE);
    return disk_header_number(header + AT_PAGE_SIZE) == reader->page_size &&
           reader->page_size >= PAGE_SIZE_MIN && reader->sector_size >= SECTOR_SIZE_MIN;
}

static int reader_close(struct journal_reader *reader, struct error *err)
{
    free(reader->record);
    errno = reader->failure;
    return errno == 0 ? 0 : error_from_errno(err, "cannot read the journal");
}

static bool enter_next_section(struct journal_reader *reader)
{
    uint8_t header[SECTION_HEADER_SIZE];
    uint64_t sector = reader->sector_size;
    reader->offset = (reader->offset + sector - 1) / sector * sector;
    if (!read_section_header(reader, header)) {
        return false;
    }
    reader->records_left = disk_header_number(header + AT_RECORD_COUNT);
    reader->nonce = disk_header_number(header + AT_NONCE);
    reader->offset += sector;
    return true;
}

static uint32_t checksum(const struct journal_reader *reader, const uint8_t *page)
{
    uint32_t sum = reader->nonce;
    for (size_t at = reader->page_size; at > CHECKSUM_STRIDE;) {
        at -= CHECKSUM_STRIDE;
        sum += page[at];
    }
    return sum;
}

struct old_page {
    uint32_t number; /* from 1 */
    uint64_t offset; /* in the disk */
    struct slice content;
};

/* False at the end of the journal. The page is valid until the next call. */
static bool reader_next(struct journal_reader *reader, struct old_page *page)
{
    while (reader->records_left == 0) {
        if (!enter_next_section(reader)) {
            return false;
        }
    }
    size_t size = reader->page_size + 2 * NUMBER_SIZE;
    if (!read_exactly(reader, reader->record, size)) {
        return false;
    }
    reader->offset += size;
    reader->records_left--;
    page->number = disk_header_number(reader->record);
    page->offset = ((uint64_t)page->number - 1) * reader->page_size;
    page->content = slice_of(reader->record + NUMBER_SIZE, reader->page_size);
    return page->number != 0 && checksum(reader, page->content.data) ==
                                    disk_header_number(reader->record + size - NUMBER_SIZE);
}

/* SQLite zeroes the start of a journal to end a commit, and fills it in only after the first sync.
 */
bool disk_journal_is_idle(int journal)
{
    static const uint8_t zeros[MAGIC_SIZE];
    uint8_t start[MAGIC_SIZE] = {0};
    return host_read_at(journal, start, sizeof start, 0) >= 0 &&
           memcmp(start, zeros, sizeof start) == 0;
}

struct evidence {
    bool has_old_header;
    struct disk_header old_header;
    bool differs; /* rolling back would change a page */
};

static struct evidence gather_evidence(struct journal_reader *reader, int disk)
{
    struct evidence evidence = {0};
    uint8_t *present = memory_alloc(reader->page_size);
    struct old_page page;
    while (reader_next(reader, &page)) {
        if (page.number == 1) {
            evidence.has_old_header = true;
            memcpy(evidence.old_header.bytes, page.content.data, DISK_HEADER_SIZE);
        }
        evidence.differs =
            evidence.differs ||
            host_read_at(disk, present, page.content.size, page.offset) != reader->page_size ||
            memcmp(present, page.content.data, page.content.size) != 0;
    }
    free(present);
    return evidence;
}

/* A commit writes the header once. So the journal's own disk has either the old header or the next
 * counter. Only release 0.1.0 made commits that leave the header out. */
static enum journal_verdict weigh(const struct evidence *evidence, uint32_t old_page_count,
                                  const struct disk_header *header)
{
    const struct disk_header *old = evidence->has_old_header ? &evidence->old_header : header;
    bool fits = disk_header_page_count(old) == old_page_count &&
                (memcmp(old, header, sizeof *header) == 0 ||
                 disk_header_counter(old) + 1 == disk_header_counter(header));
    if (!fits) {
        return JOURNAL_FOREIGN;
    }
    bool proven = evidence->has_old_header && disk_header_counter_is_random(old);
    return proven || !evidence->differs ? JOURNAL_OWN : JOURNAL_PLAUSIBLE;
}

int disk_journal_judge(int journal, int disk, const struct disk_header *header,
                       enum journal_verdict *verdict, struct error *err)
{
    struct journal_reader reader;
    if (reader_open(&reader, journal, header)) {
        struct evidence evidence = gather_evidence(&reader, disk);
        *verdict = weigh(&evidence, reader.old_page_count, header);
    } else {
        *verdict = disk_journal_is_idle(journal) ? JOURNAL_IDLE : JOURNAL_FOREIGN;
    }
    return reader_close(&reader, err);
}

int disk_journal_roll_back(int journal, int disk, const struct disk_header *header,
                           struct error *err)
{
    struct journal_reader reader;
    struct old_page page;
    bool done = reader_open(&reader, journal, header);
    while (done && reader_next(&reader, &page)) {
        done =
            page.number > reader.old_page_count || host_write_at(disk, page.content, page.offset);
    }
    done = done && reader.failure == 0 &&
           ftruncate(disk, (off_t)reader.old_page_count * reader.page_size) == 0 &&
           fsync(disk) == 0;
    int code = done ? 0 : error_from_errno(err, "cannot undo the unfinished commit");
    return reader_close(&reader, err) != 0 ? reader.failure : code;
}
