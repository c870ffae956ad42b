#include "memory/blocks.h"

#include <stdlib.h>

#include "memory/accounting.h"
#include "memory/pools.h"

#define FIRST_BITS 6

// Starting with static buckets means that inserting cannot fail: without memory to grow, the chains get longer.
static Block *first_buckets[1 << FIRST_BITS];
static Block **buckets = first_buckets;
static unsigned bits = FIRST_BITS;
static size_t count;
static uint64_t last_serial;

static size_t bucket_count(void) { return (size_t)1 << bits; }

// Addresses are aligned, so their low bits are useless: multiply and take the high ones.
static Block **bucket_of(uint64_t key) { return &buckets[(key * UINT64_C(0x9e3779b97f4a7c15)) >> (64 - bits)]; }

static Block **link_to(KeySpace space, uint64_t key) {
  Block **link = bucket_of(key);
  while (*link && ((*link)->key != key || (*link)->space != space)) link = &(*link)->next;
  return link;
}

static void push(Block *block) {
  Block **bucket = bucket_of(block->key);
  block->next = *bucket;
  *bucket = block;
  count++;
}

static Block *pop(Block **link) {
  Block *block = *link;
  if (!block) return NULL;
  *link = block->next;
  count--;
  return block;
}

static void grow(void) {
  Block **old = buckets;
  size_t old_count = bucket_count();
  Block **larger = calloc(2 * old_count, sizeof *larger);
  if (!larger) return;
  buckets = larger;
  bits++;
  for (size_t i = 0; i < old_count; i++)
    while (old[i]) push(pop(&old[i]));
  if (old != first_buckets) free(old);
}

Block *block_find(KeySpace space, uint64_t key) { return *link_to(space, key); }

uint64_t blocks_last_serial(void) { return last_serial; }

void blocks_each(void (*visit)(const Block *block, void *data), void *data) {
  for (size_t i = 0; i < bucket_count(); i++)
    for (const Block *block = buckets[i]; block; block = block->next) visit(block, data);
}

void block_release(Block *block) {
  if (!block) return;
  bool kept_by_pool = pool_disown(block);
  if (block->place.device && !kept_by_pool) accounting_refund(block->place.device, block->kind, block->bytes);
  free(block);
}

void blocks_insert(Block *block) {
  // If the driver hands out a key that we still have, that block was freed unseen, as by a graph's free node.
  block_release(pop(link_to(block->space, block->key)));
  if (count >= bucket_count()) grow();
  if (!block->serial) block->serial = ++last_serial;
  push(block);
}

Block *blocks_remove(KeySpace space, uint64_t key) { return pop(link_to(space, key)); }

void blocks_drop_owner(Owner owner) {
  for (size_t i = 0; i < bucket_count(); i++) {
    for (Block **link = &buckets[i]; *link;) {
      if ((*link)->place.owner == owner)
        block_release(pop(link));
      else
        link = &(*link)->next;
    }
  }
}

void blocks_reset(void) {
  for (size_t i = 0; i < bucket_count(); i++)
    while (buckets[i]) block_release(pop(&buckets[i]));
}
