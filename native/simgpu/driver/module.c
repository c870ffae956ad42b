#include "module.h"

#include <stdlib.h>
#include <string.h>

struct CUmod_st {
  struct handle handle;
  char *ptx;
  CUfunction functions;
};

static void dispose(void *object) {
  CUmodule module = object;
  for (CUfunction function = module->functions, next; function; function = next) {
    next = function->next_in_module;
    handle_destroy(function, HANDLE_FUNCTION);
  }
  free(module->ptx);
  free(module);
}

API(cuModuleLoadData, , 2000, (CUmodule * loaded, const void *image)) {
  ENTER_CONTEXT();
  REQUIRE(loaded && image);
  if (!strstr(image, ".version")) return CUDA_ERROR_INVALID_IMAGE;
  CUmodule module = handle_create(sizeof *module, HANDLE_MODULE, context, dispose);
  if (module && (module->ptx = strdup(image))) {
    *loaded = module;
    return CUDA_SUCCESS;
  }
  handle_destroy(module, HANDLE_MODULE);
  return CUDA_ERROR_OUT_OF_MEMORY;
}

API(cuModuleUnload, , 2000, (CUmodule module)) {
  ENTER();
  return handle_destroy(module, HANDLE_MODULE);
}

API(cuModuleGetFunction, , 2000, (CUfunction * found, CUmodule module, const char *name)) {
  ENTER();
  REQUIRE(found && name);
  if (!handle_is(module, HANDLE_MODULE)) return CUDA_ERROR_INVALID_HANDLE;
  for (*found = module->functions; *found; *found = (*found)->next_in_module)
    if (strcmp((*found)->name, name) == 0) return CUDA_SUCCESS;

  struct signature signature;
  TRY(ptx_read_signature(module->ptx, name, &signature));
  CUfunction function = handle_create(sizeof *function + strlen(name) + 1, HANDLE_FUNCTION, NULL, NULL);
  if (!function) return CUDA_ERROR_OUT_OF_MEMORY;
  function->context = module->handle.context;
  function->signature = signature;
  function->max_dynamic_shared_bytes = SHARED_BYTES_PER_BLOCK;
  function->next_in_module = module->functions;
  strcpy(function->name, name);
  *found = module->functions = function;
  return CUDA_SUCCESS;
}
