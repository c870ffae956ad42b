// Creating and retaining contexts. A new one takes GPU memory, which mapped memory of other tenants may be filling.
#include "cuda/contexts.h"
#include "cuda/driver.h"
#include "daemon/presence.h"
#include "lock/drain.h"
#include "memory/accounting.h"
#include "system/monitor.h"
#include "upcalls.h"

typedef struct {
  CUdevice ordinal;
  bool primary;
  Device *expected_on; // NULL unless the daemon was asked for room
} Creation;

static bool has_primary(CUdevice ordinal) {
  const Context *context = contexts_all();
  while (context && context->place.owner != primary_owner(ordinal)) context = context->next;
  return context != NULL;
}

static Creation begin_creation(CUdevice ordinal, bool primary) {
  monitor_enter();
  Device *device = primary && has_primary(ordinal) ? NULL : device_get(ordinal);
  bool lacks_room = device && accounting_expect_context(device) == CHARGED_WITHOUT_ROOM;
  monitor_leave();
  if (lacks_room) wait_for_room();
  return (Creation){ordinal, primary, device};
}

static CUresult finish_creation(Creation creation, CUresult result, const CUcontext *handle) {
  monitor_enter();
  // A new context may get the handle of one that is just being destroyed, whose record has to go first.
  while (result == CUDA_SUCCESS && !creation.primary && context_find(*handle) && drain_paused()) monitor_wait(NEVER);
  Device *device = creation.expected_on;
  unsigned announced = device ? device->contexts + device->expected_contexts-- : 0;
  Context *context = result == CUDA_SUCCESS ? context_add(*handle, creation.ordinal, creation.primary) : NULL;
  if (context) context->references++;
  if (device && daemon_evicts() && device->contexts + device->expected_contexts != announced) accounting_report(device);
  monitor_leave();
  return result;
}

// An eviction may have a context of its own in the room that was kept for this one. A turn comes after it has ended.
static bool waited_for_room(Creation creation, CUresult result) {
  if (result != CUDA_ERROR_OUT_OF_MEMORY || !creation.expected_on) return false;
  monitor_enter();
  bool evicts = daemon_evicts();
  monitor_leave();
  if (evicts) wait_for_room();
  return evicts;
}

// This is a macro because `call` may be made twice.
#define RETURN_CREATED(primary, call)                   \
  Creation creation = begin_creation(ordinal, primary); \
  CUresult result = call;                               \
  return finish_creation(creation, waited_for_room(creation, result) ? call : result, handle)

CUresult cuCtxCreate_v2(CUcontext *handle, unsigned flags, CUdevice ordinal) {
  RETURN_CREATED(false, REAL(cuCtxCreate_v2)(handle, flags, ordinal));
}

CUresult cuCtxCreate_v3(CUcontext *handle, const void *affinities, int count, unsigned flags, CUdevice ordinal) {
  RETURN_CREATED(false, REAL(cuCtxCreate_v3)(handle, affinities, count, flags, ordinal));
}

CUresult cuCtxCreate_v4(CUcontext *handle, const void *parameters, unsigned flags, CUdevice ordinal) {
  RETURN_CREATED(false, REAL(cuCtxCreate_v4)(handle, parameters, flags, ordinal));
}

CUresult cuDevicePrimaryCtxRetain(CUcontext *handle, CUdevice ordinal) {
  RETURN_CREATED(true, REAL(cuDevicePrimaryCtxRetain)(handle, ordinal));
}

CUresult cuCtxAttach(CUcontext *handle, unsigned flags) {
  CUresult result = REAL(cuCtxAttach)(handle, flags);
  Device *device = usable_place().device;
  return device ? finish_creation((Creation){.ordinal = device->ordinal, .primary = true}, result, handle) : result;
}
