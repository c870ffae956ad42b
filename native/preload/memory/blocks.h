// What the application has allocated, by address or handle, in a hash table. Call inside the monitor.
#pragma once

#include "cuda/contexts.h"
#include "cuda/streams.h"

// Which kind of value a key is.
typedef enum { POINTERS, ARRAYS } KeySpace;

typedef struct Block {
  KeySpace space;
  uint64_t key;
  Place place; // without a device, nothing is charged
  MemoryKind kind;
  uint64_t bytes;
  bool converted;     // we made it managed; an application that asks for managed memory places the pages itself
  uint64_t serial;    // blocks are numbered from 1, as they first enter the table
  uint64_t listing;   // the last time that the order of prefetch was found to have it
  uint64_t batch;     // the last prefetch batch that it was in
  struct Pool *pool;  // of a stream-ordered allocation
  uint64_t requested; // if converted in a pool: what the application asked for, or 0 while cached
  bool awaits_room;   // MAPPED memory that must be created in a turn
  struct Block *next;
} Block;

Block *block_find(KeySpace space, uint64_t key);
void blocks_insert(Block *block);
// Takes the block out of the table, still charged. NULL if there is none.
Block *blocks_remove(KeySpace space, uint64_t key);
uint64_t blocks_last_serial(void);
void blocks_each(void (*visit)(const Block *block, void *data), void *data);
// Frees the block and refunds its charge.
void block_release(Block *block);
void blocks_drop_owner(Owner owner);
void blocks_reset(void);
