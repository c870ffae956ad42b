#include "kernels.h"

#include <pthread.h>
#include <stdlib.h>

#include "context.h"
#include "workload/sweep.h"

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static struct loaded {
  CUcontext context;
  struct kernels kernels;
  struct loaded *next;
} * all_loaded;

static Status load(CUfunction *function, const char *ptx, const char *entry) {
  CUmodule module;
  TRY(driver.cuModuleLoadData(&module, ptx));
  return driver.cuModuleGetFunction(function, module, entry);
}

static Status find_or_load(struct kernels *kernels, CUcontext context) {
  for (const struct loaded *loaded = all_loaded; loaded; loaded = loaded->next) {
    if (loaded->context != context) continue;
    *kernels = loaded->kernels;
    return CUDA_SUCCESS;
  }
  TRY(load(&kernels->touch, TOUCH_PTX, TOUCH_ENTRY));
  TRY(load(&kernels->sweep, SWEEP_PTX, SWEEP_ENTRY));
  struct loaded *loaded = malloc(sizeof *loaded);
  if (!loaded) return CUDA_ERROR_OUT_OF_MEMORY;
  *loaded = (struct loaded){context, *kernels, all_loaded};
  all_loaded = loaded;
  return CUDA_SUCCESS;
}

Status kernels_find(struct kernels *kernels) {
  CUcontext context;
  TRY(ensure_context());
  TRY(driver.cuCtxGetCurrent(&context));
  pthread_mutex_lock(&mutex);
  Status status = find_or_load(kernels, context);
  pthread_mutex_unlock(&mutex);
  return status;
}
