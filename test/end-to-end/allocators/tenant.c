/* Runs the pattern that its argument names. Each line of input is a command, answered by a line once it is done. */
#include "tenant.h"

#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

const struct pattern *pattern;
CUstream stream;

void *find_function(const char *name, void *linked) {
  if (pattern->links) return linked;
  return dlsym(dlopen(name[0] == 'n' ? "libnvidia-ml.so.1" : "libcuda.so.1", RTLD_NOW), name);
}

void expect_equal(long long actual, long long expected, const char *text, const char *file, int line) {
  if (actual == expected) return;
  fprintf(stderr, "%s:%d: %s is %lld, not %lld\n", file, line, text, actual, expected);
  exit(EXIT_FAILURE);
}

int device_attribute(CUdevice_attribute attribute) {
  int value;
  CALL(cuDeviceGetAttribute, &value, attribute, 0);
  return value;
}

size_t free_memory(void) {
  size_t available, total;
  CALL(cuMemGetInfo_v2, &available, &total);
  return available;
}

size_t total_memory(void) {
  size_t available, total;
  CALL(cuMemGetInfo_v2, &available, &total);
  return total;
}

CUmemAllocationProp device_memory(bool shareable) {
  CUmemAllocationProp properties = {.type = CU_MEM_ALLOCATION_TYPE_PINNED,
                                    .location = {CU_MEM_LOCATION_TYPE_DEVICE, 0}};
  if (!shareable) return properties;
  properties.requestedHandleTypes = CU_MEM_HANDLE_TYPE_POSIX_FILE_DESCRIPTOR;
  properties.allocFlags.gpuDirectRDMACapable =
      device_attribute(CU_DEVICE_ATTRIBUTE_GPU_DIRECT_RDMA_WITH_CUDA_VMM_SUPPORTED);
  return properties;
}

size_t round_up(size_t size, const CUmemAllocationProp *properties) {
  size_t granule;
  CALL(cuMemGetAllocationGranularity, &granule, properties, CU_MEM_ALLOC_GRANULARITY_RECOMMENDED);
  return (size + granule - 1) / granule * granule;
}

void allow_access(CUdeviceptr address, size_t size) {
  CUmemAccessDesc access = {{CU_MEM_LOCATION_TYPE_DEVICE, 0}, CU_MEM_ACCESS_FLAGS_PROT_READWRITE};
  CALL(cuMemSetAccess, address, size, &access, 1);
}

void expect_device_pointer(CUdeviceptr address) {
  unsigned type = 0, managed = 0;
  int ordinal = -1;
  CUdeviceptr on_device = 0;
  CALL(cuPointerGetAttribute, &type, CU_POINTER_ATTRIBUTE_MEMORY_TYPE, address);
  CALL(cuPointerGetAttribute, &managed, CU_POINTER_ATTRIBUTE_IS_MANAGED, address);
  CALL(cuPointerGetAttribute, &ordinal, CU_POINTER_ATTRIBUTE_DEVICE_ORDINAL, address);
  CALL(cuPointerGetAttribute, &on_device, CU_POINTER_ATTRIBUTE_DEVICE_POINTER, address);
  IS(type, CU_MEMORYTYPE_DEVICE);
  IS(managed, false);
  IS(ordinal, 0);
  IS(on_device, address);
}

static void obey(const char *command) {
  const struct {
    const char *name;
    void (*run)(void);
  } commands[] = {{"start", pattern->start},   {"query", pattern->query},   {"step", pattern->step},
                  {"change", pattern->change}, {"finish", pattern->finish}, {"change-back", pattern->change_back}};
  for (size_t i = 0; i < sizeof commands / sizeof *commands; i++) {
    if (strcmp(commands[i].name, command) != 0) continue;
    commands[i].run();
    return;
  }
  fprintf(stderr, "no such command: %s\n", command);
  exit(EXIT_FAILURE);
}

int main(int argc, char **argv) {
  const struct pattern *patterns[] = {&jax, &vllm, &llama, &nccl};
  for (size_t i = 0; i < sizeof patterns / sizeof *patterns; i++)
    if (argc == 2 && strcmp(patterns[i]->name, argv[1]) == 0) pattern = patterns[i];
  IS(pattern != NULL, true);

  CUcontext context;
  CALL(cuInit, 0);
  CALL(cuDevicePrimaryCtxRetain, &context, 0);
  CALL(cuCtxSetCurrent, context);
  CALL(cuStreamCreate, &stream, CU_STREAM_NON_BLOCKING);
  for (char command[32]; scanf("%31s", command) == 1; fflush(stdout)) {
    obey(command);
    puts("done");
  }
  return EXIT_SUCCESS;
}
