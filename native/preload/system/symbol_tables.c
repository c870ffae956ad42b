// musl has no dlvsym, and our export hides its dlsym, so we find that one in the loaded objects' symbol tables.
#include <link.h>
#include <string.h>

#include "system/real_dlsym.h"

// A GNU hash table does not state the count: the last chain ends at the last symbol.
static uint32_t count_from_gnu_hash(const uint32_t *table) {
  uint32_t bucket_count = table[0], first_hashed = table[1], bloom_words = table[2];
  const uint32_t *buckets = table + 4 + bloom_words * (sizeof(ElfW(Addr)) / sizeof *table);
  const uint32_t *chains = buckets + bucket_count;
  uint32_t last = 0;
  for (uint32_t i = 0; i < bucket_count; i++)
    if (buckets[i] > last) last = buckets[i];
  if (last < first_hashed) return 0;
  while (!(chains[last - first_hashed] & 1)) last++;
  return last + 1;
}

static Dlsym search_object(ElfW(Addr) base, const ElfW(Dyn) * entry) {
  const ElfW(Sym) *symbols = NULL;
  const char *names = NULL;
  uint32_t count = 0;
  for (; entry->d_tag != DT_NULL; entry++) {
    const void *address = (const void *)(base + entry->d_un.d_ptr);
    if (entry->d_tag == DT_SYMTAB) symbols = address;
    if (entry->d_tag == DT_STRTAB) names = address;
    if (entry->d_tag == DT_HASH) count = ((const uint32_t *)address)[1];
    if (entry->d_tag == DT_GNU_HASH) count = count_from_gnu_hash(address);
  }
  for (uint32_t i = 0; symbols && names && i < count; i++)
    if (symbols[i].st_shndx != SHN_UNDEF && strcmp(names + symbols[i].st_name, "dlsym") == 0)
      return (Dlsym)(base + symbols[i].st_value);
  return NULL;
}

// Keeps the last definition, since the C library comes after whatever is preloaded.
static int visit(struct dl_phdr_info *object, size_t size, void *result) {
  (void)size;
  for (int i = 0; i < object->dlpi_phnum; i++) {
    const ElfW(Phdr) *segment = &object->dlpi_phdr[i];
    const ElfW(Dyn) *dynamic = (const ElfW(Dyn) *)(object->dlpi_addr + segment->p_vaddr);
    Dlsym found =
        segment->p_type == PT_DYNAMIC && dynamic != _DYNAMIC ? search_object(object->dlpi_addr, dynamic) : NULL;
    if (found) *(Dlsym *)result = found;
  }
  return 0;
}

Dlsym find_dlsym_in_symbol_tables(void) {
  Dlsym found = NULL;
  dl_iterate_phdr(visit, &found);
  return found;
}
