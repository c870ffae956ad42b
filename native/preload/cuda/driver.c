#include "cuda/driver.h"

#include <dlfcn.h>
#include <errno.h>

#include "system/real_dlsym.h"

static const char *const names[ENTRY_COUNT] = {
#define WORK(name, ...) #name,
#define HOOK WORK
#define CALL WORK
#include "entry_points.def"
};

_Atomic(void *) driver_exports[ENTRY_COUNT];
static _Atomic(void *) handle;

// No mutex: a constructor may get here with the loader's lock held. Threads that race store the same values.
void *driver_handle(void) {
  void *driver = handle;
  if (driver) return driver;
  int saved_errno = errno;
  driver = dlopen("libcuda.so.1", RTLD_LAZY | RTLD_NOLOAD);
  if (driver) {
    for (Entry entry = 0; entry < ENTRY_COUNT; entry++) driver_exports[entry] = real_dlsym()(driver, names[entry]);
    handle = driver;
  }
  dlerror();
  errno = saved_errno;
  return driver;
}

static CUresult not_in_driver(void) { return CUDA_ERROR_NOT_FOUND; }
static CUresult no_driver(void) { return CUDA_ERROR_NOT_INITIALIZED; }

void *driver_resolve(Entry entry) {
  if (driver_handle()) {
    void *found = driver_exports[entry];
    return found ? found : (void *)not_in_driver;
  }
  // The call may be meant for a stub that loads the driver on demand, which our export hides.
  void *hidden = real_dlsym()(RTLD_NEXT, names[entry]);
  dlerror();
  return hidden ? hidden : (void *)no_driver;
}
