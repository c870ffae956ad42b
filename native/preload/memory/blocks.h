// What the application has allocated, by address or handle, in a hash table. Call inside the monitor.
#pragma once

#include "cuda/contexts.h"
#include "cuda/streams.h"

// Which kind of value a key is.
typedef enum { POINTERS, ARRAYS, HANDLES, MAPPINGS } KeySpace;

typedef struct Block {
  KeySpace space;
  uint64_t key;
  Place place; // without a device, nothing is charged
  MemoryKind kind;
  uint64_t bytes;
  unsigned references;
  bool converted;    // we made it managed; an application that asks for managed memory places the pages itself
  uint64_t batch;    // the last prefetch batch that it was in
  struct Pool *pool; // of a stream-ordered allocation
  union {
    uint64_t requested;   // POINTERS, converted in a pool: what the application asked for, or 0 while cached
    unsigned retains;     // HANDLES: how often the application has retained it again
    struct Block *mapped; // MAPPINGS: the handle's block, of which this holds a reference
  };
  struct Block *next;
} Block;

Block *block_find(KeySpace space, uint64_t key);
void blocks_insert(Block *block);
// Takes the block out of the table, still charged. NULL if there is none.
Block *blocks_remove(KeySpace space, uint64_t key);
size_t blocks_count(void);
void blocks_each(void (*visit)(const Block *block, void *data), void *data);
// Drops a reference, and with the last one the charge.
void block_release(Block *block);
void blocks_drop_owner(Owner owner);
void blocks_reset(void);
