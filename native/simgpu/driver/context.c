/* Created and primary contexts, and each thread's stack of them. */
#include "capture.h"
#include "waits.h"

#define LARGEST_FLAGS 0xff

CUresult context_status(CUcontext context) {
  if (!context->active) return CUDA_ERROR_CONTEXT_IS_DESTROYED;
  if (context->gpu_health != context->device->gpu->health_changes) return CUDA_ERROR_LAUNCH_FAILED;
  return context->sticky_error;
}

static CUcontext top(void) { return caller.depth ? caller.contexts[caller.depth - 1] : NULL; }

CUresult context_current(CUcontext *context) {
  *context = top();
  return *context ? context_status(*context) : CUDA_ERROR_INVALID_CONTEXT;
}

static CUresult named_or_current(CUcontext *context) {
  if (!*context) return context_current(context);
  return handle_is(*context, HANDLE_CONTEXT) ? context_status(*context) : CUDA_ERROR_INVALID_CONTEXT;
}

static CUresult push(CUcontext context) {
  if (!handle_is(context, HANDLE_CONTEXT)) return CUDA_ERROR_INVALID_CONTEXT;
  if (caller.depth == MAX_CONTEXT_DEPTH) return CUDA_ERROR_OUT_OF_MEMORY;
  caller.contexts[caller.depth++] = context;
  return CUDA_SUCCESS;
}

/* Makes the context if *context is NULL. */
static CUresult activate(CUcontext *context, struct device *device) {
  if (!*context) *context = handle_create(sizeof **context, HANDLE_CONTEXT, NULL, NULL);
  if (!*context) return CUDA_ERROR_OUT_OF_MEMORY;
  if ((*context)->active) return CUDA_SUCCESS;
  (*context)->device = device;
  (*context)->gpu_health = device->gpu->health_changes;
  (*context)->sticky_error = CUDA_SUCCESS;
  device->holding.contexts++;
  CUresult result = device_reserve(device, CONTEXT_BYTES);
  if (result) device->holding.contexts--;
  (*context)->active = !result;
  return result;
}

static void deactivate(CUcontext context) {
  fence_wait(context_fence(context));
  if (!context->active) return;
  context->active = false;
  handles_destroy_in(context);
  context->device->holding.contexts--;
  device_release(context->device, CONTEXT_BYTES);
}

static CUresult create(CUcontext *created, bool has_parameters, unsigned flags, CUdevice ordinal) {
  ENTER_DEVICE(ordinal);
  REQUIRE(created && flags <= LARGEST_FLAGS);
  if (has_parameters) return CUDA_ERROR_NOT_SUPPORTED;
  CUcontext context = NULL;
  CUresult result = activate(&context, device);
  if (!result && (result = push(context))) deactivate(context);
  if (result) {
    handle_destroy(context, HANDLE_CONTEXT);
    return result;
  }
  context->blocks_in_waits = (flags & CU_CTX_SCHED_MASK) == CU_CTX_SCHED_BLOCKING_SYNC;
  *created = context;
  return CUDA_SUCCESS;
}

API(cuCtxCreate, _v2, 3020, (CUcontext * context, unsigned flags, CUdevice device)) {
  return create(context, false, flags, device);
}

API(cuCtxCreate, _v3, 11040,
    (CUcontext * context, CUexecAffinityParam *affinities, int count, unsigned flags, CUdevice device)) {
  return create(context, affinities && count, flags, device);
}

/* Parameters that are all zero ask for an ordinary context, and some bindings always pass them. */
API(cuCtxCreate, _v4, 12050, (CUcontext * context, CUctxCreateParams *parameters, unsigned flags, CUdevice device)) {
  return create(context, parameters && (parameters->numExecAffinityParams || parameters->cigParams), flags, device);
}

API(cuCtxDestroy, _v2, 4000, (CUcontext context)) {
  ENTER();
  bool destroyable = handle_is(context, HANDLE_CONTEXT) && context->active && context != context->device->primary;
  if (!destroyable) return CUDA_ERROR_INVALID_CONTEXT;
  deactivate(context);
  if (top() == context) caller.depth--;
  return CUDA_SUCCESS;
}

API(cuCtxPushCurrent, _v2, 4000, (CUcontext context)) {
  ENTER();
  return push(context);
}

API(cuCtxPopCurrent, _v2, 4000, (CUcontext * popped)) {
  ENTER();
  if (!top()) return CUDA_ERROR_INVALID_CONTEXT;
  if (popped) *popped = top();
  caller.depth--;
  return CUDA_SUCCESS;
}

API(cuCtxSetCurrent, , 4000, (CUcontext context)) {
  ENTER();
  if (context && !handle_is(context, HANDLE_CONTEXT)) return CUDA_ERROR_INVALID_CONTEXT;
  if (top()) caller.depth--;
  return context ? push(context) : CUDA_SUCCESS;
}

API(cuCtxGetCurrent, , 4000, (CUcontext * context)) {
  ENTER();
  REQUIRE(context);
  *context = top();
  return CUDA_SUCCESS;
}

static CUresult get_device(CUdevice *ordinal, CUcontext context) {
  ENTER();
  REQUIRE(ordinal);
  TRY(named_or_current(&context));
  *ordinal = context->device->ordinal;
  return CUDA_SUCCESS;
}

API(cuCtxGetDevice, , 2000, (CUdevice * device)) { return get_device(device, NULL); }
API(cuCtxGetDevice, _v2, 13000, (CUdevice * device, CUcontext context)) { return get_device(device, context); }

static CUresult synchronize(CUcontext context) {
  ENTER();
  TRY(named_or_current(&context));
  TRY(capture_forbid_in(context));
  return synchronize_as_context_does(context_fence(context));
}

API(cuCtxSynchronize, , 2000, (void)) { return synchronize(NULL); }
API(cuCtxSynchronize, _v2, 13000, (CUcontext context)) { return synchronize(context); }

API(cuDevicePrimaryCtxRetain, , 7000, (CUcontext * context, CUdevice ordinal)) {
  ENTER_DEVICE(ordinal);
  REQUIRE(context);
  TRY(activate(&device->primary, device));
  device->primary_users++;
  *context = device->primary;
  return CUDA_SUCCESS;
}

static CUresult release_primary(CUdevice ordinal) {
  ENTER_DEVICE(ordinal);
  if (!device->primary_users) return CUDA_ERROR_INVALID_CONTEXT;
  if (device->primary_users == 1) fence_wait(context_fence(device->primary));
  if (device->primary_users && --device->primary_users == 0) deactivate(device->primary);
  return CUDA_SUCCESS;
}

static CUresult reset_primary(CUdevice ordinal) {
  ENTER_DEVICE(ordinal);
  if (device->primary) deactivate(device->primary);
  return CUDA_SUCCESS;
}

API(cuDevicePrimaryCtxRelease, , 7000, (CUdevice device)) { return release_primary(device); }
API(cuDevicePrimaryCtxRelease, _v2, 11000, (CUdevice device)) { return release_primary(device); }
API(cuDevicePrimaryCtxReset, , 7000, (CUdevice device)) { return reset_primary(device); }
API(cuDevicePrimaryCtxReset, _v2, 11000, (CUdevice device)) { return reset_primary(device); }

API(cuDevicePrimaryCtxGetState, , 7000, (CUdevice ordinal, unsigned *flags, int *active)) {
  ENTER_DEVICE(ordinal);
  REQUIRE(flags && active);
  *flags = 0;
  *active = device->primary && device->primary->active;
  return CUDA_SUCCESS;
}
