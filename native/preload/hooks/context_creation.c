// Creating and retaining contexts. A new one takes GPU memory, which mapped memory of other tenants may be filling.
#include "cuda/contexts.h"
#include "cuda/driver.h"
#include "daemon/presence.h"
#include "lock/drain.h"
#include "lock/room_search.h"
#include "memory/accounting.h"
#include "memory/available.h"
#include "system/monitor.h"

typedef struct {
  CUdevice ordinal;
  bool primary;
  RoomSearch search; // its device is NULL unless the daemon was asked for room
  CUresult refusal;
} Creation;

static bool has_primary(CUdevice ordinal) {
  const Context *context = contexts_all();
  while (context && context->place.owner != primary_owner(ordinal)) context = context->next;
  return context != NULL;
}

static Creation begin_creation(CUdevice ordinal, bool primary) {
  monitor_enter();
  Device *device = primary && has_primary(ordinal) ? NULL : device_get(ordinal);
  Charge charge = device ? accounting_expect_context(device) : CHARGED;
  if (charge == OVER_LIMIT) accounting_explain_refusal(device, CONTEXT_BYTES);
  monitor_leave();
  Creation creation = {
      ordinal, primary, {.device = device}, charge == OVER_LIMIT ? CUDA_ERROR_OUT_OF_MEMORY : CUDA_SUCCESS};
  if (charge == CHARGED_WITHOUT_ROOM) creation.search.pass = gate_enter_for_room();
  return creation;
}

static CUresult finish_creation(Creation creation, CUresult result, const CUcontext *handle) {
  monitor_enter();
  // A new context may get the handle of one that is just being destroyed, whose record has to go first.
  while (result == CUDA_SUCCESS && !creation.primary && context_find(*handle) && drain_paused()) monitor_wait(NEVER);
  Device *device = creation.search.device;
  unsigned announced = device ? device->contexts + device->expected_contexts-- : 0;
  Context *context = result == CUDA_SUCCESS ? context_add(*handle, creation.ordinal, creation.primary) : NULL;
  if (context) context->references++;
  if (device && daemon_evicts() && device->contexts + device->expected_contexts != announced) accounting_report(device);
  monitor_leave();
  return result;
}

// It is a macro because the call may be repeated. It uses the hook's `ordinal` and `handle`.
#define RETURN_CREATED(primary, call)                                          \
  Creation creation = begin_creation(ordinal, primary);                        \
  CUresult result = creation.refusal;                                          \
  if (result == CUDA_SUCCESS)                                                  \
    while (room_search_continues(&creation.search, result = (call))) continue; \
  return finish_creation(creation, result, handle)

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
