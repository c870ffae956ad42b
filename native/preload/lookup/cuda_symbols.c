// What dlsym answers for the driver's names. Every path ends with a real lookup, which leaves dlerror right.
#include <dlfcn.h>

#include "lookup/dlsym.h"
#include "lookup/forwarders.h"
#include "lookup/table.h"

static Route answer(void *symbol) { return (Route){.answer = symbol}; }

// A search of the whole process finds our export by itself. That is wrong only when there is no driver behind it.
static Route route_search(void *handle, const Export *row) {
  Dlsym lookup = real_dlsym();
  Route unchanged = {.jump = lookup};
  if (!row || (driver_handle() && driver_exports[row->entry])) return unchanged;
  if (lookup(RTLD_DEFAULT, row->name) != row->hook) return unchanged;
  void *behind_us = lookup(RTLD_NEXT, row->name);
  // That may be the very library that asks for RTLD_NEXT.
  return behind_us && handle == RTLD_NEXT ? unchanged : answer(behind_us);
}

Route route_cuda_symbol(void *handle, const char *name) {
  Dlsym lookup = real_dlsym();
  const Export *row = export_named(name);
  if (handle == RTLD_DEFAULT || handle == RTLD_NEXT) return route_search(handle, row);
  if (!row && !names_work(name)) return (Route){.jump = lookup};

  void *driver = driver_handle();
  void *in_driver = driver ? lookup(driver, name) : NULL;
  void *found = lookup(handle, name);
  if (row && found == row->hook && !in_driver) return answer(lookup(RTLD_NEXT, name));
  if (!found || found != in_driver) return answer(found);
  return answer(row ? row->hook : forwarder_to(found, name));
}
