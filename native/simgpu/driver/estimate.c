/* The rule is in estimate.h. */
#include <stdlib.h>
#include <string.h>

#include "allocation.h"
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

struct work estimate_kernel(const char *parameters, size_t bytes, double threads) {
  struct work work = {.is_kernel = true, .seconds = LAUNCH_SECONDS};
  double reach = threads * TOUCHED_BYTES_PER_THREAD;
  CUdeviceptr address;
  for (size_t at = 0; at + sizeof address <= bytes && work.touch_count < MAX_TOUCHES; at += sizeof address) {
    memcpy(&address, parameters + at, sizeof address);
    const struct allocation *allocation = allocation_holding(address, 1);
    if (!allocation || allocation->kind == MEMORY_HOST) continue;
    size_t rest = allocation->address + allocation->size - address;
    work.touches[work.touch_count++] = (struct touch){address, reach < (double)rest ? (size_t)reach : rest};
  }
  trim_overlaps(&work);
  for (unsigned i = 0; i < work.touch_count; i++) work.seconds += (double)work.touches[i].size / DEVICE_COPY_RATE;
  return work;
}
