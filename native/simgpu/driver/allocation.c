#include "allocation.h"

#include <search.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#include "ipc_memory.h"
#include "machine/residency.h"
#include "pools.h"

#define SMALL_ALIGNMENT 512
#define LARGEST_SIZE (1ULL << 46)

static void *tree;

static uint64_t round_up(uint64_t size, uint64_t unit) { return (size + unit - 1) / unit * unit; }

/* Large allocations have whole blocks to themselves; small ones share. */
static bool is_large(uint64_t size) { return size > BLOCK_BYTES / 2; }

uint64_t footprint_of(uint64_t size) {
  return size > LARGEST_SIZE ? size : round_up(size, is_large(size) ? BLOCK_BYTES : SMALL_ALIGNMENT);
}

static size_t mapped_size(size_t size) { return round_up(footprint_of(size), (uint64_t)getpagesize()); }

struct block_range blocks_covering(CUdeviceptr address, size_t size) {
  uint64_t first = address / BLOCK_BYTES;
  return (struct block_range){first, (address + size - 1) / BLOCK_BYTES - first + 1};
}

/* Ranges that overlap compare as equal. */
static int by_range(const void *a, const void *b) {
  const struct allocation *left = a, *right = b;
  return (left->address >= right->address + right->size) - (left->address + left->size <= right->address);
}

struct allocation *allocation_overlapping(CUdeviceptr address, size_t size) {
  if (address + size < address) return NULL;
  struct allocation **found = tfind(&(struct allocation){.address = address, .size = size}, &tree, by_range);
  return found ? *found : NULL;
}

struct allocation *allocation_holding(CUdeviceptr address, size_t size) {
  struct allocation *found = allocation_overlapping(address, 1);
  return found && size <= found->address + found->size - address ? found : NULL;
}

struct allocation *allocation_starting_at(CUdeviceptr address) {
  struct allocation *found = allocation_overlapping(address, 1);
  if (found && found->ipc && found->ipc->opens) return NULL;
  return found && found->address == address && found->kind != MEMORY_MAPPED && !found->registered ? found : NULL;
}

bool allocation_enlist(struct allocation *allocation) { return tsearch(allocation, &tree, by_range); }
void allocation_delist(struct allocation *allocation) { tdelete(allocation, &tree, by_range); }

bool allocation_is_on_host(const struct allocation *allocation) {
  return allocation->kind == MEMORY_HOST || !allocation->device;
}

void allocation_send_to_host(struct allocation *allocation, CUdeviceptr address, size_t size) {
  WITH_GPU_STATE(allocation->device->gpu, state) { residency_drop(state, driver_seat, blocks_covering(address, size)); }
}

void allocation_move_to(struct allocation *allocation, struct device *device) {
  if (allocation->device != device) allocation_send_to_host(allocation, allocation->address, allocation->size);
  allocation->device = device;
}

static bool has_managed_memory(CUdeviceptr start, CUdeviceptr end) {
  const struct allocation *found = start < end ? allocation_overlapping(start, end - start) : NULL;
  return found && (found->kind == MEMORY_MANAGED || has_managed_memory(start, found->address) ||
                   has_managed_memory(found->address + found->size, end));
}

/* Only the blocks at either end can be shared with a neighbour. */
static void drop_unshared_blocks(struct allocation *allocation) {
  CUdeviceptr start = allocation->address / BLOCK_BYTES * BLOCK_BYTES;
  CUdeviceptr end = round_up(allocation->address + allocation->size, BLOCK_BYTES);
  if (has_managed_memory(start, start + BLOCK_BYTES)) start += BLOCK_BYTES;
  if (has_managed_memory(end - BLOCK_BYTES, end)) end -= BLOCK_BYTES;
  if (start < end) allocation_send_to_host(allocation, start, end - start);
}

static void dispose(void *object) {
  struct allocation *allocation = object;
  allocation_delist(allocation);
  if (allocation->pool)
    pool_take_back(allocation);
  else if (allocation->kind == MEMORY_DEVICE)
    device_release(allocation->device, footprint_of(allocation->size));
  if (allocation->kind == MEMORY_MANAGED) drop_unshared_blocks(allocation);
  munmap((void *)allocation->address, mapped_size(allocation->size));
  if (allocation->ipc) close(allocation->ipc->file);
  free(allocation->ipc);
  free(allocation);
}

static char *map_sparse(size_t size) {
  size_t length = mapped_size(size), slack = is_large(size) ? BLOCK_BYTES : 0;
  char *start = mmap(NULL, length + slack, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  if (start == MAP_FAILED) return NULL;
  if (slack) {
    size_t before = round_up((uintptr_t)start, BLOCK_BYTES) - (uintptr_t)start;
    if (before) munmap(start, before);
    start += before;
    munmap(start + length, slack - before);
  }
  /* Huge pages would make each touched block cost its full size in RAM. */
  madvise(start, length, MADV_NOHUGEPAGE);
  madvise(start, length, MADV_DONTFORK);
  return start;
}

static CUresult create(CUdeviceptr *address, size_t size, enum memory_kind kind, struct device *device,
                       CUcontext context, CUmemoryPool pool) {
  REQUIRE(address && size);
  if (size > LARGEST_SIZE) return CUDA_ERROR_OUT_OF_MEMORY;
  bool reserves = kind == MEMORY_DEVICE && !pool;
  if (reserves) TRY(device_reserve(device, footprint_of(size)));
  char *start = map_sparse(size);
  struct allocation *allocation = start ? handle_create(sizeof *allocation, HANDLE_ALLOCATION, context, dispose) : NULL;
  if (!allocation) {
    if (start) munmap(start, mapped_size(size));
    if (reserves) device_release(device, footprint_of(size));
    return CUDA_ERROR_OUT_OF_MEMORY;
  }
  *allocation =
      (struct allocation){allocation->handle, kind, (CUdeviceptr)start, size, device, false, NULL, NULL, false};
  allocation->pool = pool;
  if (pool) pool_lend(pool, size);
  if (!allocation_enlist(allocation)) {
    handle_destroy(allocation, HANDLE_ALLOCATION);
    return CUDA_ERROR_OUT_OF_MEMORY;
  }
  *address = allocation->address;
  return CUDA_SUCCESS;
}

CUresult allocation_create(CUdeviceptr *address, size_t size, enum memory_kind kind, struct device *device,
                           CUcontext context) {
  return create(address, size, kind, device, context, NULL);
}

CUresult allocation_create_in_pool(CUdeviceptr *address, size_t size, enum memory_kind kind, struct device *device,
                                   CUmemoryPool pool) {
  return create(address, size, kind, device, NULL, pool);
}
