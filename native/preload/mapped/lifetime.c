#include "mapped/lifetime.h"

#include <stdlib.h>
#include <unistd.h>

#include "cuda/driver.h"
#include "mapped/residency.h"
#include "memory/accounting.h"
#include "memory/allocation.h"
#include "system/monitor.h"
#include "system/numbers.h"

// An eviction overshoots by less than this, and a piece's five driver calls cost little beside its copy.
#define PIECE_BYTES (64 * MIB)

// With this module, a network card pins GPU memory by a route that no hook sees.
static bool rdma_pins_unseen(void) {
  return access("/sys/module/nvidia_peermem", F_OK) == 0 && access("/dev/infiniband", F_OK) == 0;
}

// Asking for a shareable handle or for RDMA means nothing by itself: most frameworks always do.
uint64_t piece_size_for(const CUmemAllocationProp *properties, uint64_t bytes) {
  if (properties->allocFlags.usage & CU_MEM_CREATE_USAGE_TILE_POOL) return 0;
  if (properties->allocFlags.gpuDirectRDMACapable && rdma_pins_unseen()) return 0;
  size_t unit = 0;
  CUresult result = REAL(cuMemGetAllocationGranularity)(&unit, properties, CU_MEM_ALLOC_GRANULARITY_MINIMUM);
  return result == CUDA_SUCCESS && unit && bytes % unit == 0 ? round_up(PIECE_BYTES, unit) : 0;
}

Allocation *allocation_plan(const CUmemAllocationProp *properties, uint64_t bytes, uint64_t piece_bytes) {
  size_t count = piece_bytes ? round_up(bytes, piece_bytes) / piece_bytes : 1;
  Allocation *allocation = malloc(plus(sizeof *allocation, times(count, sizeof(Piece))));
  if (!allocation) return NULL;
  *allocation = (Allocation){.properties = *properties, .bytes = bytes, .references = 1, .piece_count = count};
  for (size_t i = 0; i < count; i++) {
    uint64_t offset = i * piece_bytes;
    allocation->pieces[i] = (Piece){.offset = offset, .bytes = i + 1 < count ? piece_bytes : bytes - offset};
  }
  return allocation;
}

static void release_pieces(Allocation *allocation) {
  for (Piece *piece = allocation->pieces; piece < allocation->pieces + allocation->piece_count; piece++) {
    if (piece->resident) REAL(cuMemRelease)(piece->handle);
    piece->resident = false;
  }
}

CUresult allocation_create(Allocation *allocation, unsigned long long flags) {
  CUresult result = CUDA_SUCCESS;
  for (size_t i = 0; i < allocation->piece_count && result == CUDA_SUCCESS; i++) {
    Piece *piece = &allocation->pieces[i];
    result = REAL(cuMemCreate)(&piece->handle, piece->bytes, &allocation->properties, flags);
    piece->resident = result == CUDA_SUCCESS;
  }
  allocation->handle = can_move(allocation) ? records_new_handle() : allocation->pieces[0].handle;
  if (result == CUDA_SUCCESS && !records_add_allocation(allocation)) result = CUDA_ERROR_OUT_OF_MEMORY;
  if (result != CUDA_SUCCESS) release_pieces(allocation);
  return result;
}

void allocation_collect(Allocation *allocation) {
  if (allocation->references || allocation->mappings) return;
  records_remove_allocation(allocation);
  release_pieces(allocation);
  residency_forget(allocation);
  block_discard(allocation->charge);
  free(allocation);
}

void allocation_pin(Allocation *allocation) {
  if (!can_move(allocation)) return;
  monitor_enter();
  accounting_pin(allocation->charge->place.device, allocation->bytes);
  allocation->charge->kind = FIXED;
  monitor_leave();
}
