// Creating and destroying contexts. A call that may destroy one never overlaps our sync, which would be using it.
#include "cuda/captures.h"
#include "cuda/contexts.h"
#include "cuda/driver.h"
#include "lock/drain.h"
#include "lock/turn.h"
#include "memory/blocks.h"
#include "memory/deferred.h"
#include "system/monitor.h"

static CUresult referenced(CUresult result, const CUcontext *handle, CUdevice ordinal, bool primary) {
  if (result != CUDA_SUCCESS) return result;
  monitor_enter();
  Context *context = context_add(*handle, ordinal, primary);
  if (context) context->references++;
  monitor_leave();
  return result;
}

// A new context may get the handle of one that is just being destroyed, whose record has to go first.
static CUresult created(CUresult result, const CUcontext *handle, CUdevice ordinal) {
  monitor_enter();
  while (result == CUDA_SUCCESS && context_find(*handle) && drain_paused()) monitor_wait(NEVER);
  monitor_leave();
  return referenced(result, handle, ordinal, false);
}

CUresult cuCtxCreate_v2(CUcontext *handle, unsigned flags, CUdevice ordinal) {
  return created(REAL(cuCtxCreate_v2)(handle, flags, ordinal), handle, ordinal);
}

CUresult cuCtxCreate_v3(CUcontext *handle, const void *affinities, int count, unsigned flags, CUdevice ordinal) {
  return created(REAL(cuCtxCreate_v3)(handle, affinities, count, flags, ordinal), handle, ordinal);
}

CUresult cuCtxCreate_v4(CUcontext *handle, const void *parameters, unsigned flags, CUdevice ordinal) {
  return created(REAL(cuCtxCreate_v4)(handle, parameters, flags, ordinal), handle, ordinal);
}

CUresult cuDevicePrimaryCtxRetain(CUcontext *handle, CUdevice ordinal) {
  return referenced(REAL(cuDevicePrimaryCtxRetain)(handle, ordinal), handle, ordinal, true);
}

CUresult cuCtxAttach(CUcontext *handle, unsigned flags) {
  CUresult result = REAL(cuCtxAttach)(handle, flags);
  Device *device = usable_place().device;
  return device ? referenced(result, handle, device->ordinal, true) : result;
}

// Inside the monitor.
static void forget_context(CUcontext handle) {
  if (context_remove(handle) && captures_drop_context(handle)) turn_on_capture_end();
}

// Inside the monitor. Removes the owner's contexts, with their memory and captures.
static void forget_owner(Owner owner) {
  deferred_drop_owner(owner);
  blocks_drop_owner(owner);
  for (Context *context = contexts_all(), *next; context; context = next) {
    next = context->next;
    if (context->place.owner == owner) forget_context(context->handle);
  }
}

static void begin_teardown(void) {
  monitor_enter();
  drain_pause();
  deferred_before_teardown();
  monitor_leave();
}

static void finish_teardown(Owner ended) {
  monitor_enter();
  if (ended != NO_OWNER) forget_owner(ended);
  drain_unpause();
  monitor_leave();
}

// Inside the monitor. True if the context has other references, so that dropping this one cannot end it.
static bool drop_spare_reference(Context *context) {
  if (!context || context->references < 2) return false;
  context->references--;
  return true;
}

static CUresult destroy(cuCtxDestroy_fn call, CUcontext handle) {
  monitor_enter();
  Context *context = context_find(handle);
  // A primary context does not end this way.
  bool ends = context && context->place.owner != primary_owner(context->place.device->ordinal);
  Owner owner = ends ? context->place.owner : NO_OWNER;
  monitor_leave();
  begin_teardown();
  CUresult result = call(handle);
  finish_teardown(result == CUDA_SUCCESS ? owner : NO_OWNER);
  return result;
}

CUresult cuCtxDestroy(CUcontext handle) { return destroy(REAL(cuCtxDestroy), handle); }
CUresult cuCtxDestroy_v2(CUcontext handle) { return destroy(REAL(cuCtxDestroy_v2), handle); }

CUresult cuCtxDetach(CUcontext handle) {
  monitor_enter();
  bool survives = drop_spare_reference(context_find(handle));
  monitor_leave();
  return survives ? REAL(cuCtxDetach)(handle) : destroy(REAL(cuCtxDetach), handle);
}

// A green context's memory belongs to the primary context, and stays.
CUresult cuGreenCtxDestroy(const void *green) {
  CUcontext handle = NULL;
  REAL(cuCtxFromGreenCtx)(&handle, green);
  begin_teardown();
  CUresult result = REAL(cuGreenCtxDestroy)(green);
  monitor_enter();
  if (result == CUDA_SUCCESS) forget_context(handle);
  monitor_leave();
  finish_teardown(NO_OWNER);
  return result;
}

static CUresult release_primary(cuDevicePrimaryCtxRelease_fn call, CUdevice ordinal) {
  bool survives = false;
  monitor_enter();
  for (Context *context = contexts_all(); context && !survives; context = context->next)
    survives = context->place.owner == primary_owner(ordinal) && drop_spare_reference(context);
  monitor_leave();
  if (survives) return call(ordinal);

  // The runtime takes references that no hook sees, so only the driver knows whether this was the last.
  begin_teardown();
  CUresult result = call(ordinal);
  unsigned flags;
  int active = 1;
  if (result == CUDA_SUCCESS) REAL(cuDevicePrimaryCtxGetState)(ordinal, &flags, &active);
  monitor_enter();
  for (Context *context = contexts_all(); context; context = context->next)
    if (context->place.owner == primary_owner(ordinal)) context->references = 0;
  monitor_leave();
  finish_teardown(active ? NO_OWNER : primary_owner(ordinal));
  return result;
}

static CUresult reset_primary(cuDevicePrimaryCtxReset_fn call, CUdevice ordinal) {
  begin_teardown();
  CUresult result = call(ordinal);
  finish_teardown(result == CUDA_SUCCESS ? primary_owner(ordinal) : NO_OWNER);
  return result;
}

CUresult cuDevicePrimaryCtxRelease(CUdevice ordinal) {
  return release_primary(REAL(cuDevicePrimaryCtxRelease), ordinal);
}
CUresult cuDevicePrimaryCtxRelease_v2(CUdevice ordinal) {
  return release_primary(REAL(cuDevicePrimaryCtxRelease_v2), ordinal);
}
CUresult cuDevicePrimaryCtxReset(CUdevice ordinal) { return reset_primary(REAL(cuDevicePrimaryCtxReset), ordinal); }
CUresult cuDevicePrimaryCtxReset_v2(CUdevice ordinal) {
  return reset_primary(REAL(cuDevicePrimaryCtxReset_v2), ordinal);
}
