// The end of every allocating hook: calls the driver if the charge succeeded, and records or refunds the block.
#pragma once

#include "lock/room_search.h"
#include "memory/allocation.h"

// It is a macro because `key` can be read only after a successful call, and the call may be repeated.
#define RETURN_ALLOCATED(block, call, space, key)                                          \
  do {                                                                                     \
    if (!(block)) return CUDA_ERROR_OUT_OF_MEMORY;                                         \
    RoomSearch search = {.device = (block)->kind == FIXED ? (block)->place.device : NULL}; \
    CUresult outcome;                                                                      \
    while (room_search_continues(&search, outcome = (call))) continue;                     \
    if (outcome == CUDA_SUCCESS)                                                           \
      block_keep(block, space, key);                                                       \
    else                                                                                   \
      block_discard(block);                                                                \
    return outcome;                                                                        \
  } while (0)
