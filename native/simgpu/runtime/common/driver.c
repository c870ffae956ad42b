#include "driver.h"

#include <dlfcn.h>
#include <pthread.h>
#include <stdio.h>

struct driver driver;
static bool loaded;

static bool look_up(PFN_cuGetProcAddress_v12000 get_address, const char *name, int version, void *function) {
  CUdriverProcAddressQueryResult status;
  if (get_address(name, function, version, CU_GET_PROC_ADDRESS_DEFAULT, &status) == CUDA_SUCCESS &&
      status == CU_GET_PROC_ADDRESS_SUCCESS)
    return true;
  fprintf(stderr, "simgpu: the stand-in runtime needs %s of CUDA version %d, which the driver lacks\n", name, version);
  return false;
}

static void load(void) {
  void *library = dlopen("libcuda.so.1", RTLD_NOW);
  PFN_cuGetProcAddress_v12000 exported = library ? dlsym(library, "cuGetProcAddress_v2") : NULL;
  if (!exported || !look_up(exported, "cuGetProcAddress", 12000, &driver.cuGetProcAddress)) return;
  loaded = true;
#define CALL(name, version) loaded &= look_up(driver.cuGetProcAddress, #name, version, &driver.name);
#include "driver_calls.def"
}

bool driver_load(void) {
  static pthread_once_t once = PTHREAD_ONCE_INIT;
  pthread_once(&once, load);
  return loaded;
}
