// Pointers in order of a 64-bit key, for lookups of the entry at or around a key.
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

typedef struct {
  struct SortedEntry {
    uint64_t key;
    void *value;
  } * entries;
  size_t count, capacity;
} SortedTable;

// These three return NULL if there is no such entry.
void *sorted_get(const SortedTable *table, uint64_t key);
void *sorted_at_or_below(const SortedTable *table, uint64_t key);
void *sorted_at_or_above(const SortedTable *table, uint64_t key);

// Makes sure that the next insertion succeeds. False without the memory for it.
bool sorted_make_room(SortedTable *table);
void sorted_insert(SortedTable *table, uint64_t key, void *value);
void sorted_remove(SortedTable *table, uint64_t key);
