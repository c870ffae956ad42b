// This runs before anything is initialised, under the rules at the top of lookup/dlsym.c.
#include "system/real_dlsym.h"

#include <dlfcn.h>
#include <stdatomic.h>

#pragma weak dlvsym

Dlsym real_dlsym(void) {
  static _Atomic(Dlsym) known;
  Dlsym found = atomic_load_explicit(&known, memory_order_relaxed);
  if (found) return found;
  found = dlvsym ? (Dlsym)dlvsym(RTLD_NEXT, "dlsym", FIRST_GLIBC) : find_dlsym_in_symbol_tables();
  atomic_store_explicit(&known, found, memory_order_relaxed);
  return found;
}
