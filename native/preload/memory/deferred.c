#include "memory/deferred.h"

#include "cuda/captures.h"
#include "system/lifecycle.h"
#include "system/monitor.h"
#include "upcalls.h"

// Long enough for a loop to reuse its scratch blocks, which spares it new page faults.
#define LINGER_MS 250
#define REUSE_SEARCH 64
#define EXIT_POLL_MS 100

static Block *waiting; // newest first
static Block *covered; // those that the sync under way covers
static uint64_t due_at = NEVER;
static uint64_t syncs_started;

static Block *pop(Block **link) {
  Block *block = *link;
  if (block) *link = block->next;
  return block;
}

void deferred_add(Block *block, Stream stream) {
  block->freed_on = stream;
  block->place.device->deferred += block->bytes;
  block->next = waiting;
  waiting = block;
  if (due_at != NEVER) return;
  due_at = now_ms() + LINGER_MS;
  monitor_notify();
}

Block *deferred_reuse(Stream stream, Owner owner, uint64_t bytes) {
  Block **link = &waiting;
  for (int i = 0; *link && i < REUSE_SEARCH; i++, link = &(*link)->next) {
    Block *block = *link;
    if (block->bytes != bytes || block->place.owner != owner || !same_stream(block->freed_on, stream)) continue;
    block->place.device->deferred -= bytes;
    return pop(link);
  }
  return NULL;
}

static const Block *find_in(const Block *block, CUdeviceptr address) {
  while (block && block->key != address) block = block->next;
  return block;
}

const Block *deferred_find(CUdeviceptr address) {
  const Block *block = find_in(waiting, address);
  return block ? block : find_in(covered, address);
}

bool deferred_finish_now(const Device *device) {
  if (!device->deferred || !threads_running()) return false;
  due_at = 0;
  monitor_notify();
  uint64_t ours = syncs_started + 1;
  while (device->deferred && (syncs_started < ours || (syncs_started == ours && drain_in_driver()))) {
    if (captures_open() || process_exiting()) return false;
    monitor_wait(now_ms() + EXIT_POLL_MS);
  }
  return true;
}

uint64_t deferred_due_at(void) { return due_at; }

void deferred_on_sync_start(void) {
  syncs_started++;
  if (now_ms() < due_at) return;
  covered = waiting;
  waiting = NULL;
  due_at = NEVER;
}

Block *deferred_next_finished(void) { return pop(&covered); }

void deferred_on_freed(Block *block) {
  block->place.device->deferred -= block->bytes;
  block_release(block);
}

void deferred_forget_stream(CUstream handle) {
  for (Block *block = waiting; block; block = block->next)
    if (block->freed_on.handle == handle) block->freed_on.handle = NULL;
}

void deferred_drop_owner(Owner owner) {
  for (Block **link = &waiting; *link;) {
    if ((*link)->place.owner == owner)
      deferred_on_freed(pop(link));
    else
      link = &(*link)->next;
  }
}

void deferred_reset(void) {
  while (waiting) deferred_on_freed(pop(&waiting));
  while (covered) deferred_on_freed(pop(&covered));
  due_at = NEVER;
}
