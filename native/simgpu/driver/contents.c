#include "contents.h"

#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "blank_pages.h"
#include "ipc_memory.h"
#include "mapping.h"

/* Below this size, asking which pages are blank costs more than copying them. */
#define SMALLEST_SPARSE_COPY (64 * 1024)

static size_t smaller(size_t a, size_t b) { return a < b ? a : b; }

static size_t rest_of_page(CUdeviceptr address) { return (size_t)getpagesize() - address % (size_t)getpagesize(); }

static bool is_zero(CUdeviceptr address, size_t size) {
  const char *bytes = (const char *)address;
  return !bytes[0] && memcmp(bytes, bytes + 1, size - 1) == 0;
}

/* Another process may have written a page that this one has never touched. */
static struct run shared_run_at(const struct allocation *allocation, CUdeviceptr address, size_t limit) {
  off_t offset = (off_t)(address - allocation->address), written = lseek(allocation->ipc->file, offset, SEEK_DATA);
  size_t blank = (written < 0 ? allocation->size : (size_t)written) - (size_t)offset;
  return (struct run){smaller(blank ? blank : rest_of_page(address), limit), blank > 0};
}

/* Even reading a blank page of a mapping would make it resident, so its file is asked. */
static struct run run_at(CUdeviceptr address, size_t limit) {
  const struct allocation *allocation = allocation_holding(address, 1);
  if (allocation && allocation->ipc) return shared_run_at(allocation, address, limit);
  const struct mapping *mapping = mapping_at(address);
  if (!mapping) return private_run_at(address, limit);
  size_t offset = address - mapping->allocation.address;
  size_t blank = smaller(physical_next_written(mapping->memory, offset), mapping->allocation.size) - offset;
  return (struct run){smaller(blank ? blank : rest_of_page(address), limit), blank > 0};
}

/* The program's own memory may be of any kind, so its pages cannot be given back. */
static void clear_by_writing(CUdeviceptr address, size_t size) {
  for (CUdeviceptr end = address + size; address < end;) {
    struct run run = private_run_at(address, end - address);
    for (size_t done = 0, step; !run.blank && done < run.size; done += step) {
      step = smaller(rest_of_page(address + done), run.size - done);
      if (!is_zero(address + done, step)) memset((void *)(address + done), 0, step);
    }
    address += run.size;
  }
}

static void clear_by_discarding(CUdeviceptr address, size_t size) {
  size_t page = (size_t)getpagesize(), head = -address % page;
  size_t body = size > head ? (size - head) / page * page : 0;
  char *start = (char *)address;
  int discard = allocation_holding(address, size)->ipc ? MADV_REMOVE : MADV_DONTNEED;
  if (!body || madvise(start + head, body, discard)) {
    memset(start, 0, size);
    return;
  }
  memset(start, 0, head);
  memset(start + head + body, 0, size - head - body);
}

void contents_clear(CUdeviceptr address, size_t size) {
  for (const struct mapping *mapping; size && (mapping = mapping_at(address));) {
    size_t offset = address - mapping->allocation.address, step = smaller(size, mapping->allocation.size - offset);
    physical_erase(mapping->memory, offset, step);
    address += step;
    size -= step;
  }
  if (size) (allocation_holding(address, size) ? clear_by_discarding : clear_by_writing)(address, size);
}

void contents_copy(CUdeviceptr to, CUdeviceptr from, size_t size) {
  if (size < SMALLEST_SPARSE_COPY || (to < from + size && from < to + size)) {
    memmove((void *)to, (void *)from, size);
    return;
  }
  /* The bytes from `settled` to `at` are zeros that have yet to be cleared at the destination. */
  size_t settled = 0;
  for (size_t at = 0; at < size;) {
    struct run run = run_at(from + at, size - at);
    size_t end = at + run.size;
    for (size_t step; !run.blank && at < end; at += step) {
      step = smaller(rest_of_page(from + at), end - at);
      if (is_zero(from + at, step)) continue;
      contents_clear(to + settled, at - settled);
      memcpy((void *)(to + at), (void *)(from + at), step);
      settled = at + step;
    }
    at = end;
  }
  contents_clear(to + settled, size - settled);
}
