// A set of freed blocks, in the order of their arrival and in a tree by size, so that every call takes O(log n).
#pragma once

#include "cuda/markers.h"
#include "memory/blocks.h"

typedef struct Freed {
  Block *block;
  uint64_t number; // frees are numbered from 1
  uint64_t at;     // when its marker was seen to be reached; without one, when the free was called
  Marker *marker;  // where the free lies in its stream
  struct Freed *older, *newer;
  struct Freed *left, *right;
} Freed;

typedef struct Shelf {
  Owner owner; // of the blocks
  // Whether all work on the blocks is over. If not, they were freed in `stream`, whose handle is NULL once destroyed.
  bool idle;
  Stream stream;
  uint64_t bytes;
  Freed *oldest, *newest, *root;
  struct Shelf *next;
} Shelf;

void shelf_add(Shelf *shelf, Freed *freed);
void shelf_remove(Shelf *shelf, Freed *freed);
// Of the smallest blocks whose size is in this range, the one that was freed last, or first. NULL if there is none.
Freed *shelf_newest_fit(const Shelf *shelf, uint64_t least, uint64_t most);
Freed *shelf_oldest_fit(const Shelf *shelf, uint64_t least, uint64_t most);
