// Destroying contexts. A call that may destroy one never overlaps our sync or a move, which would be using it.
#include "cuda/captures.h"
#include "cuda/contexts.h"
#include "cuda/driver.h"
#include "lock/drain.h"
#include "lock/turn.h"
#include "mapped/records.h"
#include "memory/blocks.h"
#include "memory/deferred.h"
#include "system/lifecycle.h"
#include "system/monitor.h"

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

static _Thread_local bool has_records;

static void begin_teardown(void) {
  monitor_enter();
  drain_pause();
  deferred_before_teardown();
  monitor_leave();
  // Exit may come from a signal handler, on a thread that has the records already.
  has_records = !process_exiting();
  if (has_records) records_lock();
}

static void finish_teardown(Owner ended) {
  monitor_enter();
  if (ended != NO_OWNER) forget_owner(ended);
  drain_unpause();
  monitor_leave();
  if (has_records) records_unlock();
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
