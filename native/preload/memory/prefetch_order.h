// The order in which to prefetch, so that a returning process keeps the pages that it still has on the GPU.
// The driver evicts what it migrated or prefetched longest ago, so those pages are the newest of the process and yet
// the oldest on the GPU. Prefetching them first saves them, and the rest then evicts other processes' pages. CUDA does
// not say which pages are resident, so this file tracks their ages. Call inside the monitor.
#pragma once

#include "memory/blocks.h"

// A part of a block. It names the block by address and serial, since the application may free it at any time.
typedef struct {
  CUdeviceptr key;
  uint64_t serial, offset, bytes;
  Place place;
  uint64_t came_in; // higher is later; 0 if it has never been on the GPU
  bool skipped;     // in this prefetch
} BlockPiece;

// All that may be prefetched, by GPU and then newest first. It is valid until the next call, and empty without memory.
size_t prefetch_order(BlockPiece **ordered);
// NULL once the block has been freed.
Block *prefetch_order_block_of(const BlockPiece *piece);
void prefetch_order_on_prefetch(BlockPiece *piece);
// Blocks that exist when a turn ends are taken to have been touched, in the order of their allocation.
void prefetch_order_on_turn_end(void);
void prefetch_order_reset(void);
