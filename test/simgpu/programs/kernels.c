/* Kernels other than the workload's, whose use of memory the driver estimates, and the statistics of pools. */
#include "case.h"

#include "driver/estimate.h"

static const char PTX[] = ".version 8.0\n"
                          ".visible .entry none() { ret; }\n"
                          ".visible .entry pair(\n"
                          "  .param .u8 flag,\n"
                          "  .param .u64 .ptr .global .align 1 first,\n"
                          "  .param .u32 count,\n"
                          "  .param .align 8 .b8 rest[16]\n"
                          ") .maxntid 32, 1, 1 { ret; }\n";

struct pair {
  unsigned char flag;
  CUdeviceptr first;
  unsigned count;
  CUdeviceptr rest[2];
};

static CUfunction find(const char *name) {
  CUmodule module;
  CUfunction function;
  OK(cuModuleLoadData(&module, PTX));
  OK(cuModuleGetFunction(&function, module, name));
  return function;
}

static CUresult launch(size_t reach, CUstream stream, void **arguments, void **options) {
  unsigned blocks = (unsigned)(reach / TOUCHED_BYTES_PER_THREAD / 32);
  return cuLaunchKernel(find("pair"), blocks, 1, 1, 32, 1, 1, 0, stream, arguments, options);
}

static CUresult launch_pair(struct pair pair, size_t reach, CUstream stream) {
  return launch(reach, stream, (void *[]){&pair.flag, &pair.first, &pair.count, pair.rest}, NULL);
}

static size_t taken_since(size_t free_before) {
  OK(cuCtxSynchronize());
  return free_before - free_memory();
}

CASE(a_kernel_touches_what_its_grid_reaches_and_changes_nothing) {
  open_gpu();
  CUdeviceptr large = new_managed(GIB), small = new_managed(8 * MIB), third = new_managed(GIB);
  new_managed(GIB);
  size_t before = free_memory();
  *(uint64_t *)large = 7;
  OK(launch_pair((struct pair){1, large, 1, {small + 4 * MIB, third}}, 64 * MIB, NULL));
  IS(taken_since(before), (64 + 4 + 64) * MIB);
  IS(read_word(large), 7);
}

CASE(packed_arguments_are_read_too) {
  open_gpu();
  struct pair pair = {.rest = {UINT64_MAX, new_managed(GIB)}};
  size_t before = free_memory(), size = sizeof pair;
  void *options[] = {CU_LAUNCH_PARAM_BUFFER_POINTER, &pair, CU_LAUNCH_PARAM_BUFFER_SIZE, &size, CU_LAUNCH_PARAM_END};
  OK(launch(32 * MIB, NULL, NULL, options));
  IS(taken_since(before), 32 * MIB);
  size--;
  IS(launch(32 * MIB, NULL, NULL, options), CUDA_ERROR_INVALID_VALUE);
  IS(launch(32 * MIB, NULL, NULL, NULL), CUDA_ERROR_INVALID_VALUE);
}

CASE(a_guessed_pointer_may_be_freed_before_the_kernel_runs) {
  open_gpu();
  CUstream stream = new_stream(0);
  CUdeviceptr kept = new_managed(8 * MIB), freed = new_managed(8 * MIB);
  CUgraph graph;
  CUgraphExec executable;
  OK(cuStreamBeginCapture_v2(stream, CU_STREAM_CAPTURE_MODE_GLOBAL));
  OK(launch_pair((struct pair){.first = freed, .rest = {kept}}, GIB, stream));
  OK(cuStreamEndCapture(stream, &graph));
  OK(cuGraphInstantiateWithFlags(&executable, graph, 0));
  OK(cuMemFree_v2(freed));
  size_t before = free_memory();
  OK(cuGraphLaunch(executable, stream));
  IS(taken_since(before), 8 * MIB);
}

CASE(a_launch_keeps_to_the_limits_of_the_gpu) {
  open_gpu();
  CUfunction none = find("none");
  OK(cuLaunchKernel(none, 1, 65535, 1, 1024, 1, 1, 48 << 10, NULL, NULL, NULL));
  IS(cuLaunchKernel(none, 1, 65536, 1, 1, 1, 1, 0, NULL, NULL, NULL), CUDA_ERROR_INVALID_VALUE);
  IS(cuLaunchKernel(none, 1, 1, 1, 1, 1, 1, 64 << 10, NULL, NULL, NULL), CUDA_ERROR_INVALID_VALUE);
  OK(cuFuncSetAttribute(none, CU_FUNC_ATTRIBUTE_MAX_DYNAMIC_SHARED_SIZE_BYTES, 64 << 10));
  OK(cuLaunchKernel(none, 1, 1, 1, 1, 1, 1, 64 << 10, NULL, NULL, NULL));
}

CASE(a_function_must_be_declared_and_ends_with_its_module) {
  open_gpu();
  CUmodule module;
  CUfunction function;
  OK(cuModuleLoadData(&module, ".version 8.0 .entry whole() {} .entry cut(.param .u64 a"));
  IS(cuModuleGetFunction(&function, module, "who"), CUDA_ERROR_NOT_FOUND);
  IS(cuModuleGetFunction(&function, module, "cut"), CUDA_ERROR_INVALID_IMAGE);
  OK(cuModuleGetFunction(&function, module, "whole"));
  OK(cuModuleUnload(module));
  IS(cuLaunchKernel(function, 1, 1, 1, 1, 1, 1, 0, NULL, NULL, NULL), CUDA_ERROR_INVALID_HANDLE);
}

static uint64_t statistic(CUmemoryPool pool, CUmemPool_attribute attribute) {
  uint64_t value;
  OK(cuMemPoolGetAttribute(pool, attribute, &value));
  return value;
}

CASE(a_pool_counts_its_memory_and_may_be_destroyed_before_it_is_freed) {
  open_gpu();
  CUmemoryPool pool;
  CUdeviceptr first, second;
  size_t before = free_memory();
  OK(cuMemPoolCreate(&pool, &(CUmemPoolProps){CU_MEM_ALLOCATION_TYPE_PINNED, 0, {CU_MEM_LOCATION_TYPE_DEVICE, 0}}));
  OK(cuMemAllocFromPoolAsync(&first, 3 * MIB, pool, NULL));
  OK(cuMemAllocFromPoolAsync(&second, 8 * MIB, pool, NULL));
  OK(cuMemFreeAsync(second, NULL));
  OK(cuCtxSynchronize());
  IS(statistic(pool, CU_MEMPOOL_ATTR_USED_MEM_CURRENT), 3 * MIB);
  IS(statistic(pool, CU_MEMPOOL_ATTR_RESERVED_MEM_CURRENT), 4 * MIB);
  IS(statistic(pool, CU_MEMPOOL_ATTR_USED_MEM_HIGH), 11 * MIB);
  IS(cuMemPoolSetAttribute(pool, CU_MEMPOOL_ATTR_USED_MEM_CURRENT, &(uint64_t){0}), CUDA_ERROR_INVALID_VALUE);
  OK(cuMemPoolSetAttribute(pool, CU_MEMPOOL_ATTR_USED_MEM_HIGH, &(uint64_t){0}));
  IS(statistic(pool, CU_MEMPOOL_ATTR_USED_MEM_HIGH), 3 * MIB);
  OK(cuMemPoolDestroy(pool));
  OK(cuMemFreeAsync(first, NULL));
  IS(taken_since(before), 0);
}
