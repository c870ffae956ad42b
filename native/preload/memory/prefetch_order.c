#include "memory/prefetch_order.h"

#include <stdlib.h>

#include "system/numbers.h"

// The driver goes forwards within a call, so the piece that is partly resident may evict its own remainder.
#define PIECE_BYTES (32 * MIB)
// One fault brings in this much, so a call for less gains nothing.
#define SMALLEST_BLOCK (MIB / 16)

static BlockPiece *pieces;
static size_t count;
static uint64_t moment, listing, last_touched_serial;

Block *prefetch_order_block_of(const BlockPiece *piece) {
  Block *block = block_find(POINTERS, piece->key);
  return block && block->serial == piece->serial ? block : NULL;
}

void prefetch_order_on_prefetch(BlockPiece *piece) { piece->came_in = ++moment; }
void prefetch_order_on_turn_end(void) { last_touched_serial = blocks_last_serial(); }

static void drop_freed(void) {
  size_t kept = 0;
  listing++;
  for (size_t i = 0; i < count; i++) {
    Block *block = prefetch_order_block_of(&pieces[i]);
    if (!block) continue;
    block->listing = listing;
    pieces[kept++] = pieces[i];
  }
  count = kept;
}

static bool is_missing(const Block *block) {
  return block->converted && block->bytes >= SMALLEST_BLOCK && block->listing != listing;
}

static void count_missing(const Block *block, void *total) {
  if (is_missing(block)) *(size_t *)total += round_up(block->bytes, PIECE_BYTES) / PIECE_BYTES;
}

static void add_missing(const Block *block, void *unused) {
  (void)unused;
  if (!is_missing(block)) return;
  for (uint64_t offset = 0; offset < block->bytes; offset += PIECE_BYTES)
    pieces[count++] = (BlockPiece){.key = block->key,
                                   .serial = block->serial,
                                   .offset = offset,
                                   .bytes = min(block->bytes - offset, PIECE_BYTES),
                                   .place = block->place};
}

static int compare(uint64_t a, uint64_t b) { return (a > b) - (a < b); }

static int newest_first(const void *left, const void *right) {
  const BlockPiece *a = left, *b = right;
  if (a->place.device != b->place.device) return a->place.device->ordinal - b->place.device->ordinal;
  if (a->came_in != b->came_in) return compare(b->came_in, a->came_in);
  int as_allocated = a->serial != b->serial ? compare(a->serial, b->serial) : compare(a->offset, b->offset);
  return a->came_in ? -as_allocated : as_allocated;
}

size_t prefetch_order(BlockPiece **ordered) {
  drop_freed();
  size_t total = count;
  blocks_each(count_missing, &total);
  BlockPiece *resized = total ? realloc(pieces, total * sizeof *pieces) : NULL;
  if (!resized) return 0;
  pieces = resized;
  blocks_each(add_missing, NULL);
  moment++;
  for (BlockPiece *piece = pieces; piece < pieces + count; piece++) {
    if (!piece->came_in && piece->serial <= last_touched_serial) piece->came_in = moment;
    piece->skipped = false;
  }
  qsort(pieces, count, sizeof *pieces, newest_first);
  *ordered = pieces;
  return count;
}

void prefetch_order_reset(void) {
  free(pieces);
  pieces = NULL;
  count = 0;
}
