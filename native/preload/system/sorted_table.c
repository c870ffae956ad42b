#include "system/sorted_table.h"

#include <stdlib.h>
#include <string.h>

#define FIRST_CAPACITY 64

static size_t count_below(const SortedTable *table, uint64_t key) {
  size_t low = 0, high = table->count;
  while (low < high) {
    size_t middle = low + (high - low) / 2;
    if (table->entries[middle].key < key)
      low = middle + 1;
    else
      high = middle;
  }
  return low;
}

static bool has_key_at(const SortedTable *table, size_t index, uint64_t key) {
  return index < table->count && table->entries[index].key == key;
}

void *sorted_get(const SortedTable *table, uint64_t key) {
  size_t index = count_below(table, key);
  return has_key_at(table, index, key) ? table->entries[index].value : NULL;
}

void *sorted_at_or_below(const SortedTable *table, uint64_t key) {
  size_t index = count_below(table, key);
  if (has_key_at(table, index, key)) return table->entries[index].value;
  return index ? table->entries[index - 1].value : NULL;
}

void *sorted_at_or_above(const SortedTable *table, uint64_t key) {
  size_t index = count_below(table, key);
  return index < table->count ? table->entries[index].value : NULL;
}

bool sorted_make_room(SortedTable *table) {
  if (table->count < table->capacity) return true;
  size_t capacity = table->capacity ? 2 * table->capacity : FIRST_CAPACITY;
  struct SortedEntry *entries = realloc(table->entries, capacity * sizeof *entries);
  if (!entries) return false;
  table->entries = entries;
  table->capacity = capacity;
  return true;
}

void sorted_insert(SortedTable *table, uint64_t key, void *value) {
  size_t index = count_below(table, key);
  struct SortedEntry *entry = &table->entries[index];
  memmove(entry + 1, entry, (table->count++ - index) * sizeof *entry);
  *entry = (struct SortedEntry){key, value};
}

void sorted_remove(SortedTable *table, uint64_t key) {
  size_t index = count_below(table, key);
  if (!has_key_at(table, index, key)) return;
  struct SortedEntry *entry = &table->entries[index];
  memmove(entry, entry + 1, (--table->count - index) * sizeof *entry);
}
