#include "cuda/contexts.h"

#include <stdlib.h>

#include "cuda/driver.h"
#include "system/monitor.h"
#include "upcalls.h"

static Context *contexts;
static Owner last_owner = MAX_DEVICES;
// Handles are reused, so each removal invalidates every thread's cache.
static _Atomic uint64_t removals;

static _Thread_local struct {
  CUcontext handle;
  uint64_t removals;
  Place place;
} cached;

Context *contexts_all(void) { return contexts; }

unsigned contexts_count(void) {
  unsigned count = 0;
  for (Context *context = contexts; context; context = context->next) count++;
  return count;
}

Context *context_find(CUcontext handle) {
  Context *context = contexts;
  while (context && context->handle != handle) context = context->next;
  return context;
}

static void recount(Device *device) {
  unsigned created = 0, primary = 0;
  for (Context *context = contexts; context; context = context->next) {
    if (context->place.owner == primary_owner(device->ordinal))
      primary = 1;
    else if (context->place.device == device)
      created++;
  }
  accounting_set_contexts(device, created + primary);
}

Context *context_add(CUcontext handle, CUdevice ordinal, bool primary) {
  Context *context = context_find(handle);
  if (context) return context;
  Device *device = device_get(ordinal);
  if (!device || !(context = malloc(sizeof *context))) return NULL;
  Place place = {device, primary ? primary_owner(ordinal) : ++last_owner};
  *context = (Context){.handle = handle, .place = place, .next = contexts};
  contexts = context;
  recount(device);
  return context;
}

static void discover(CUcontext handle) {
  CUdevice ordinal;
  bool usable = handle && REAL(cuCtxGetDevice)(&ordinal) == CUDA_SUCCESS;
  monitor_enter();
  Context *context = usable ? context_add(handle, ordinal, true) : NULL;
  cached.handle = context ? handle : NULL;
  cached.place = context ? context->place : (Place){0};
  cached.removals = removals;
  monitor_leave();
}

const Place *current_place(void) {
  CUcontext handle;
  if (REAL(cuCtxGetCurrent)(&handle) != CUDA_SUCCESS) return NULL;
  if (handle != cached.handle || cached.removals != removals) discover(handle);
  return &cached.place;
}

static Device *unlink_context(Context **link) {
  Context *context = *link;
  Device *device = context->place.device;
  *link = context->next;
  free(context);
  removals++;
  return device;
}

bool context_remove(CUcontext handle) {
  Context **link = &contexts;
  while (*link && (*link)->handle != handle) link = &(*link)->next;
  if (!*link) return false;
  recount(unlink_context(link));
  return true;
}

void contexts_reset(void) {
  while (contexts) unlink_context(&contexts);
}
