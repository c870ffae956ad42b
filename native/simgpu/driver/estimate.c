/* The rule is in estimate.h. */
#include <stdlib.h>
#include <string.h>

#include "address_ranges.h"
#include "mapping.h"
#include "queue.h"

static int by_address(const void *a, const void *b) {
  const struct touch *left = a, *right = b;
  return (left->address > right->address) - (left->address < right->address);
}

/* A kernel that works in place names its buffer twice, and sweeps it once. */
static void trim_overlaps(struct work *work) {
  qsort(work->touches, work->touch_count, sizeof *work->touches, by_address);
  for (struct touch *touch = work->touches; touch + 1 < work->touches + work->touch_count; touch++)
    if (touch->size > touch[1].address - touch->address) touch->size = touch[1].address - touch->address;
}

static bool is_whole_parameter(const struct signature *signature, size_t at) {
  for (unsigned i = 0; i < signature->count; i++)
    if (signature->parameters[i].offset == at) return signature->parameters[i].size == sizeof(CUdeviceptr);
  return false;
}

/* A touch of no bytes means that the word is not a pointer. */
static struct touch touch_from(CUdeviceptr address, size_t reach, bool trusted) {
  if (address_range_holding(address, 1)) {
    size_t mapped = mappings_extent(address, reach);
    bool ends_a_buffer = !mapped && mapping_at(address - 1);
    return (struct touch){address, mapped ? mapped : trusted && !ends_a_buffer, trusted};
  }
  const struct allocation *allocation = allocation_holding(address, 1);
  size_t rest = allocation && allocation->kind != MEMORY_HOST ? allocation->address + allocation->size - address : 0;
  return (struct touch){address, reach < rest ? reach : rest, false};
}

struct work estimate_kernel(const char *parameters, const struct signature *signature, double threads) {
  struct work work = {.is_kernel = true, .seconds = LAUNCH_SECONDS};
  double bytes = threads * TOUCHED_BYTES_PER_THREAD;
  size_t reach = bytes < (double)INT64_MAX ? (size_t)bytes : INT64_MAX;
  CUdeviceptr address;
  for (size_t at = 0; at + sizeof address <= signature->bytes && work.touch_count < MAX_TOUCHES; at += sizeof address) {
    memcpy(&address, parameters + at, sizeof address);
    struct touch touch = touch_from(address, reach, !work.touch_count || is_whole_parameter(signature, at));
    if (touch.size) work.touches[work.touch_count++] = touch;
  }
  trim_overlaps(&work);
  for (unsigned i = 0; i < work.touch_count; i++) work.seconds += (double)work.touches[i].size / DEVICE_COPY_RATE;
  return work;
}
