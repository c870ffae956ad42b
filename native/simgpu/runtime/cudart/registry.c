#include "registry.h"

#include <pthread.h>
#include <search.h>
#include <stdint.h>

#include "common/kernels.h"
#include "compiler_calls.h"

/* A program's device code and variables are never loaded, so most of what it registers is not needed. */
#pragma GCC diagnostic ignored "-Wunused-parameter"

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static void *stubs;

static int by_address(const void *a, const void *b) {
  return ((uintptr_t)a > (uintptr_t)b) - ((uintptr_t)a < (uintptr_t)b);
}

/* This runs before the program's static constructors, whose destructors may therefore still use CUDA. */
void **__cudaRegisterFatBinary(void *binary) {
  release_contexts_at_exit();
  return binary;
}

void __cudaRegisterFatBinaryEnd(void **handle) {}

void __cudaUnregisterFatBinary(void **handle) {}

void __cudaRegisterVar(void **handle, char *host_variable, char *device_address, const char *name, int external,
                       size_t size, int constant, int global) {}

void __cudaRegisterFunction(void **handle, const char *stub, char *device_function, const char *name, int thread_limit,
                            uint3 *thread, uint3 *block, dim3 *block_size, dim3 *grid_size, int *warp_size) {
  pthread_mutex_lock(&mutex);
  tsearch(stub, &stubs, by_address);
  pthread_mutex_unlock(&mutex);
}

/* The handle is the stub, which is checked when it is used. */
cudaError_t __cudaGetKernel(cudaKernel_t *kernel, const void *stub) {
  *kernel = (cudaKernel_t)stub;
  return cudaSuccess;
}

Status registry_function(const void *stub, CUfunction *function) {
  pthread_mutex_lock(&mutex);
  bool registered = tfind(stub, &stubs, by_address);
  pthread_mutex_unlock(&mutex);
  if (!registered) return cudaErrorInvalidDeviceFunction;
  struct kernels kernels;
  TRY(kernels_find(&kernels));
  *function = kernels.touch;
  return cudaSuccess;
}
