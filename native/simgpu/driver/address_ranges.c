#include "address_ranges.h"

#include <search.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "allocation.h"

#define LARGEST_SIZE (1ULL << 46)
#define VACANT (MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE)

static void *tree;

/* Ranges that overlap compare as equal. */
static int by_range(const void *a, const void *b) {
  const struct address_range *left = a, *right = b;
  return (left->address >= right->address + right->size) - (left->address + left->size <= right->address);
}

const struct address_range *address_range_holding(CUdeviceptr address, size_t size) {
  struct address_range **found = tfind(&(struct address_range){address, 1}, &tree, by_range);
  return found && size <= (*found)->address + (*found)->size - address ? *found : NULL;
}

void address_range_vacate(CUdeviceptr address, size_t size) {
  mmap((void *)address, size, PROT_NONE, VACANT | MAP_FIXED, -1, 0);
}

/* Gives 0 if the process has no such range left. */
static CUdeviceptr take_addresses(size_t size, size_t alignment, CUdeviceptr hint) {
  if (hint && hint % alignment == 0) {
    void *start = mmap((void *)hint, size, PROT_NONE, VACANT, -1, 0);
    if (start == (void *)hint) return hint;
    if (start != MAP_FAILED) munmap(start, size);
  }
  char *start = mmap(NULL, size + alignment, PROT_NONE, VACANT, -1, 0);
  if (start == MAP_FAILED) return 0;
  size_t before = -(uintptr_t)start % alignment;
  if (before) munmap(start, before);
  munmap(start + before + size, alignment - before);
  return (CUdeviceptr)start + before;
}

API(cuMemAddressReserve, , 10020,
    (CUdeviceptr * address, size_t size, size_t alignment, CUdeviceptr hint, unsigned long long flags)) {
  ENTER();
  size_t page = (size_t)getpagesize();
  REQUIRE(address && size && size % page == 0 && hint % page == 0 && !(alignment & (alignment - 1)) && !flags);
  if (size > LARGEST_SIZE || alignment > LARGEST_SIZE) return CUDA_ERROR_OUT_OF_MEMORY;
  struct address_range *range = malloc(sizeof *range);
  if (!range) return CUDA_ERROR_OUT_OF_MEMORY;
  *range = (struct address_range){take_addresses(size, alignment > BLOCK_BYTES ? alignment : BLOCK_BYTES, hint), size};
  if (!range->address || !tsearch(range, &tree, by_range)) {
    if (range->address) munmap((void *)range->address, size);
    free(range);
    return CUDA_ERROR_OUT_OF_MEMORY;
  }
  *address = range->address;
  return CUDA_SUCCESS;
}

API(cuMemAddressFree, , 10020, (CUdeviceptr address, size_t size)) {
  ENTER();
  const struct address_range *range = address_range_holding(address, 1);
  REQUIRE(range && range->address == address && range->size == size && !allocation_overlapping(address, size));
  tdelete(range, &tree, by_range);
  munmap((void *)address, size);
  free((void *)range);
  return CUDA_SUCCESS;
}
