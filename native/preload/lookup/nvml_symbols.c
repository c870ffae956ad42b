// What dlsym answers for NVML's names. Every path ends with a real lookup, which leaves dlerror right.
#include <dlfcn.h>
#include <string.h>

#include "hooks/nvml_memory.h"
#include "lookup/dlsym.h"

static void *hook_named(const char *name) {
  if (strcmp(name, "nvmlDeviceGetMemoryInfo") == 0) return (void *)nvmlDeviceGetMemoryInfo;
  return strcmp(name, "nvmlDeviceGetMemoryInfo_v2") == 0 ? (void *)nvmlDeviceGetMemoryInfo_v2 : NULL;
}

Route route_nvml_symbol(void *handle, const char *name) {
  Dlsym lookup = real_dlsym();
  Route unchanged = {.jump = lookup};
  void *hook = hook_named(name);
  if (!hook) return unchanged;

  void *in_nvml = nvml_function(name);
  bool searches = handle == RTLD_DEFAULT || handle == RTLD_NEXT;
  void *found = lookup(searches ? RTLD_DEFAULT : handle, name);
  // A search of the whole process finds our export by itself. That is wrong only when there is no NVML behind it.
  if (found == hook && !in_nvml) {
    void *behind_us = lookup(RTLD_NEXT, name);
    return behind_us && handle == RTLD_NEXT ? unchanged : (Route){.answer = behind_us};
  }
  if (searches) return unchanged;
  return (Route){.answer = found && found == in_nvml && !nvml_left_alone() ? hook : found};
}
