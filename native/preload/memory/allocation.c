#include "memory/allocation.h"

#include <stdlib.h>

#include "memory/accounting.h"
#include "memory/deferred.h"
#include "memory/prefetch.h"
#include "system/monitor.h"
#include "upcalls.h"

static Charge charge(Device *device, MemoryKind kind, uint64_t bytes) {
  do {
    Charge outcome = accounting_charge(device, kind, bytes);
    if (outcome != OVER_LIMIT) return outcome;
  } while (deferred_make_room(device, bytes));
  accounting_explain_refusal(device, bytes);
  return OVER_LIMIT;
}

Block *block_charge(Place place, MemoryKind kind, uint64_t bytes) {
  monitor_enter();
  Block *block = malloc(sizeof *block);
  Charge outcome = !block ? OVER_LIMIT : place.device ? charge(place.device, kind, bytes) : CHARGED;
  monitor_leave();
  if (outcome == OVER_LIMIT) {
    free(block);
    return NULL;
  }
  bool lacks_room = outcome == CHARGED_WITHOUT_ROOM;
  *block = (Block){.place = place, .kind = kind, .bytes = bytes, .awaits_room = lacks_room && kind == MAPPED};
  if (lacks_room && kind == FIXED) wait_for_room();
  return block;
}

void block_keep(Block *block, KeySpace space, uint64_t key) {
  block->space = space;
  block->key = key;
  monitor_enter();
  blocks_insert(block);
  monitor_leave();
}

void block_discard(Block *block) {
  monitor_enter();
  block_release(block);
  monitor_leave();
}

Block *block_take(KeySpace space, uint64_t key) {
  monitor_enter();
  for (Block *found; (found = block_find(space, key)) && prefetch_moves(found);) monitor_wait(NEVER);
  Block *block = blocks_remove(space, key);
  monitor_leave();
  return block;
}

CUresult block_settle_free(Block *block, CUresult result) {
  if (block && result == CUDA_SUCCESS) block_discard(block);
  if (block && result != CUDA_SUCCESS) block_keep(block, block->space, block->key);
  return result;
}
