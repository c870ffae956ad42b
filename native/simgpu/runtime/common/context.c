#include "context.h"

#include <driver_types.h>
#include <pthread.h>
#include <stdlib.h>

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static _Atomic(CUcontext) primaries[MAX_DEVICES];
static _Atomic bool initialised, unloading;

static void release_contexts(void) {
  unloading = true;
  for (int device = 0; device < MAX_DEVICES; device++)
    if (primaries[device]) driver.cuDevicePrimaryCtxRelease(device);
}

static void register_exit_handler(void) { atexit(release_contexts); }

void release_contexts_at_exit(void) {
  static pthread_once_t once = PTHREAD_ONCE_INIT;
  pthread_once(&once, register_exit_handler);
}

Status ensure_driver(void) {
  if (unloading) return cudaErrorCudartUnloading;
  if (initialised) return CUDA_SUCCESS;
  if (!driver_load()) return cudaErrorInsufficientDriver;
  release_contexts_at_exit();
  TRY(driver.cuInit(0));
  initialised = true;
  return CUDA_SUCCESS;
}

Status primary_context(int device, CUcontext *context) {
  TRY(ensure_driver());
  if (device < 0 || device >= MAX_DEVICES) return CUDA_ERROR_INVALID_DEVICE;
  if ((*context = primaries[device])) return CUDA_SUCCESS;
  pthread_mutex_lock(&mutex);
  Status status = (*context = primaries[device]) ? CUDA_SUCCESS : driver.cuDevicePrimaryCtxRetain(context, device);
  if (!status) primaries[device] = *context;
  pthread_mutex_unlock(&mutex);
  return status;
}

Status ensure_context(void) {
  CUcontext context;
  TRY(ensure_driver());
  TRY(driver.cuCtxGetCurrent(&context));
  if (context) return CUDA_SUCCESS;
  TRY(primary_context(0, &context));
  return driver.cuCtxSetCurrent(context);
}

Status current_device(int *device) {
  CUcontext context;
  TRY(ensure_driver());
  TRY(driver.cuCtxGetCurrent(&context));
  *device = 0;
  return context ? driver.cuCtxGetDevice(device, context) : CUDA_SUCCESS;
}
