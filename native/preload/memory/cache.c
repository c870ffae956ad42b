#include "memory/cache.h"

#include <stdlib.h>

#include "system/monitor.h"

static uint64_t last_number, last_covered, last_synced;

// With no stream, it finds the idle shelf. The shelf moves to the front, where the next call is likely to want it.
static Shelf *find_shelf(Pool *pool, Owner owner, const Stream *stream) {
  for (Shelf **link = &pool->shelves, *shelf; (shelf = *link); link = &shelf->next) {
    if (shelf->owner != owner || shelf->idle != !stream || (stream && !same_stream(shelf->stream, *stream))) continue;
    *link = shelf->next;
    shelf->next = pool->shelves;
    return pool->shelves = shelf;
  }
  return NULL;
}

static Shelf *find_or_add_shelf(Pool *pool, Owner owner, const Stream *stream) {
  Shelf *shelf = find_shelf(pool, owner, stream);
  if (shelf || !(shelf = malloc(sizeof *shelf))) return shelf;
  *shelf = (Shelf){.owner = owner, .idle = !stream, .stream = stream ? *stream : (Stream){0}, .next = pool->shelves};
  return pool->shelves = shelf;
}

static void drop_empty_shelves(Pool *pool) {
  for (Shelf **link = &pool->shelves, *shelf; (shelf = *link);) {
    if (shelf->oldest) {
      link = &shelf->next;
    } else {
      *link = shelf->next;
      free(shelf);
    }
  }
}

bool cache_add(Block *block, Stream stream, Marker *marker) {
  Shelf *shelf = find_or_add_shelf(block->pool, block->place.owner, &stream);
  Freed *freed = shelf ? malloc(sizeof *freed) : NULL;
  if (!freed) return false;
  *freed = (Freed){.block = block, .number = ++last_number, .at = now_ms(), .marker = marker};
  shelf_add(shelf, freed);
  pool_on_cached(block);
  return true;
}

static Block *unshelve(Shelf *shelf, Freed *freed) {
  Block *block = freed->block;
  shelf_remove(shelf, freed);
  marker_recycle(freed->marker);
  free(freed);
  return block;
}

// A stream passes its frees in order, so the first that it has not passed ends the search.
void cache_poll(Pool *pool) {
  for (Shelf *shelf = pool->shelves; shelf; shelf = shelf->next) {
    Shelf *idle = NULL;
    for (Freed *freed; !shelf->idle && (freed = shelf->oldest);) {
      if (freed->number > last_synced && !marker_reached(freed->marker)) break;
      if (!idle && !(idle = find_or_add_shelf(pool, shelf->owner, NULL))) break;
      if (freed->marker) freed->at = now_ms();
      marker_recycle(freed->marker);
      freed->marker = NULL;
      shelf_remove(shelf, freed);
      shelf_add(idle, freed);
    }
  }
  drop_empty_shelves(pool);
}

typedef struct {
  Shelf *shelf;
  Freed *freed;
} Match;

static Match match_on(Shelf *shelf, Wanted wanted) {
  return (Match){shelf, shelf ? shelf_newest_fit(shelf, wanted.bytes, wanted.most_bytes) : NULL};
}

static Match smaller(Match a, Match b) {
  return !a.freed || (b.freed && b.freed->block->bytes < a.freed->block->bytes) ? b : a;
}

static bool is_exact(Match match, Wanted wanted) { return match.freed && match.freed->block->bytes == wanted.bytes; }

static Match match_without_waiting(Pool *pool, Wanted wanted) {
  Match own = match_on(find_shelf(pool, wanted.owner, &wanted.stream), wanted);
  return is_exact(own, wanted) ? own : smaller(own, match_on(find_shelf(pool, wanted.owner, NULL), wanted));
}

// Waiting ties two streams together, so it is only for when room is short, or for a stream that frees what others
// allocate. Such a stream collects more than was ever in use at once, for as long as the host runs ahead of the GPU.
static Match match_by_waiting(Pool *pool, Wanted wanted) {
  Match best = {0};
  for (Shelf *shelf = pool->shelves; shelf; shelf = shelf->next) {
    if (shelf->owner != wanted.owner || !(wanted.short_of_room || shelf->bytes > pool->peak)) continue;
    Freed *freed = shelf_oldest_fit(shelf, wanted.bytes, wanted.most_bytes);
    if (freed && freed->marker) best = smaller(best, (Match){shelf, freed});
  }
  return best;
}

Reuse cache_take(Pool *pool, Wanted wanted) {
  Reuse reuse = {0};
  Match match = match_without_waiting(pool, wanted);
  if (!is_exact(match, wanted)) {
    cache_poll(pool);
    match = match_without_waiting(pool, wanted);
  }
  if (!match.freed && pool->may_insert_waits && (match = match_by_waiting(pool, wanted)).freed) {
    reuse.wait_for = match.freed->marker;
    match.freed->marker = NULL;
  }
  if (!match.freed) return reuse;
  reuse.block = unshelve(match.shelf, match.freed);
  pool_on_reused(reuse.block, wanted.bytes);
  return reuse;
}

static uint64_t evict_from(Shelf *shelf, Selection selection, uint64_t evicted, Block **list) {
  if (selection.owner != NO_OWNER && shelf->owner != selection.owner) return evicted;
  for (Freed *freed = shelf->oldest, *newer; freed && evicted < selection.bytes; freed = newer) {
    newer = freed->newer;
    if (selection.freed_by && (freed->marker || freed->at > selection.freed_by)) continue;
    if (selection.never_more && freed->block->bytes > selection.bytes - evicted) continue;
    Block *block = unshelve(shelf, freed);
    pool_disown(block);
    evicted += block->bytes;
    block->next = *list;
    *list = block;
  }
  return evicted;
}

uint64_t cache_evict(Pool *pool, Selection selection, Block **list) {
  uint64_t evicted = 0;
  for (Shelf *shelf = pool->shelves; shelf; shelf = shelf->next)
    if (shelf->idle) evicted = evict_from(shelf, selection, evicted, list);
  for (Shelf *shelf = pool->shelves; shelf && !selection.only_idle; shelf = shelf->next)
    if (!shelf->idle) evicted = evict_from(shelf, selection, evicted, list);
  drop_empty_shelves(pool);
  return evicted;
}

const Block *cache_find(CUdeviceptr address) {
  for (const Pool *pool = pools_all(); pool; pool = pool->next)
    for (const Shelf *shelf = pool->shelves; shelf; shelf = shelf->next)
      for (const Freed *freed = shelf->newest; freed; freed = freed->older)
        if (freed->block->key == address) return freed->block;
  return NULL;
}

void cache_on_sync_start(void) { last_covered = last_number; }
// The blocks move at the next poll. Until then, their own streams find them where they are.
void cache_on_sync_end(void) { last_synced = last_covered; }

void cache_forget_stream(CUstream handle) {
  for (Pool *pool = pools_all(); pool; pool = pool->next)
    for (Shelf *shelf = pool->shelves; shelf; shelf = shelf->next)
      if (shelf->stream.handle == handle) shelf->stream.handle = NULL;
}

static void strip_markers(void (*dispose)(Marker *)) {
  for (Pool *pool = pools_all(); pool; pool = pool->next) {
    for (Shelf *shelf = pool->shelves; shelf; shelf = shelf->next) {
      for (Freed *freed = shelf->idle ? NULL : shelf->oldest; freed; freed = freed->newer) {
        dispose(freed->marker);
        freed->marker = NULL;
      }
    }
  }
}

void cache_drop_markers(void) {
  strip_markers(marker_recycle);
  markers_destroy_spares();
}

static void abandon(Marker *marker) { free(marker); }

void cache_abandon_markers(void) {
  strip_markers(abandon);
  markers_reset();
}
