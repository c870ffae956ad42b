#include "blank_pages.h"

#include <fcntl.h>
#include <sys/ioctl.h>
#include <unistd.h>

#define PAGES_AT_ONCE 512
#define PRESENT_OR_SWAPPED (3ULL << 62)

/* The argument of PROCMAP_QUERY, which came with Linux 6.11 and is missing from older headers. */
struct area_query {
  uint64_t size, query_flags, address;
  uint64_t start, end, flags, page_size, offset, inode;
  uint32_t major, minor, name_size, build_id_size;
  uint64_t name, build_id;
};
#define QUERY_AREA _IOWR('f', 17, struct area_query)

static int opened(int *descriptor, const char *path) {
  if (*descriptor < 0) *descriptor = open(path, O_RDONLY | O_CLOEXEC);
  return *descriptor;
}

/* Where Linux does not say, no page counts as blank, which is slower and just as right. */
struct run private_run_at(uintptr_t address, size_t limit) {
  static int maps = -1, pagemap = -1;
  struct area_query area = {.size = sizeof area, .address = address};
  if (ioctl(opened(&maps, "/proc/self/maps"), QUERY_AREA, &area) != 0) return (struct run){limit, false};
  if (limit > area.end - address) limit = area.end - address;
  /* An absent page of a file has the file's contents. */
  if (area.inode || area.major || area.minor) return (struct run){limit, false};

  size_t page = (size_t)getpagesize(), wanted = (address % page + limit + page - 1) / page;
  uint64_t entries[PAGES_AT_ONCE];
  if (wanted > PAGES_AT_ONCE) wanted = PAGES_AT_ONCE;
  ssize_t bytes = (ssize_t)(wanted * sizeof *entries);
  if (pread(opened(&pagemap, "/proc/self/pagemap"), entries, (size_t)bytes,
            (off_t)(address / page * sizeof *entries)) != bytes)
    return (struct run){limit, false};
  bool blank = !(entries[0] & PRESENT_OR_SWAPPED);
  size_t alike = 1;
  while (alike < wanted && !(entries[alike] & PRESENT_OR_SWAPPED) == blank) alike++;
  size_t size = alike * page - address % page;
  return (struct run){size < limit ? size : limit, blank};
}
