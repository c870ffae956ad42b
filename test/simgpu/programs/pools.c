/* What pools keep and where, and the events that cover a whole context. */
#include "case.h"

static uint64_t statistic(CUmemoryPool pool, CUmemPool_attribute attribute) {
  uint64_t value;
  OK(cuMemPoolGetAttribute(pool, attribute, &value));
  return value;
}

CASE(a_pool_keeps_freed_memory_up_to_its_threshold_until_it_is_trimmed) {
  open_gpu();
  CUmemoryPool pool;
  CUdeviceptr address;
  size_t before = free_memory();
  OK(cuDeviceGetDefaultMemPool(&pool, 0));
  OK(cuMemPoolSetAttribute(pool, CU_MEMPOOL_ATTR_RELEASE_THRESHOLD, &(uint64_t){2 * GIB}));
  for (int round = 0; round < 10; round++) {
    OK(cuMemAllocAsync(&address, 3 * GIB, NULL));
    OK(cuMemFreeAsync(address, NULL));
  }
  IS(before - free_memory(), 3 * GIB);
  OK(cuStreamSynchronize(NULL));
  IS(before - free_memory(), 2 * GIB);
  OK(cuMemPoolTrimTo(pool, GIB));
  IS(before - free_memory(), GIB);
  IS(statistic(pool, CU_MEMPOOL_ATTR_RESERVED_MEM_CURRENT), GIB);
  IS(statistic(pool, CU_MEMPOOL_ATTR_RESERVED_MEM_HIGH), 3 * GIB);
}

CASE(a_pool_is_current_only_at_its_own_location_and_until_it_is_destroyed) {
  open_gpu();
  CUmemLocation host = {CU_MEM_LOCATION_TYPE_HOST, 0};
  CUmemoryPool created, usual, current;
  CUdeviceptr address;
  size_t before = free_memory();
  OK(cuMemPoolCreate(&created, &(CUmemPoolProps){CU_MEM_ALLOCATION_TYPE_PINNED, 0, host}));
  IS(cuDeviceSetMemPool(0, created), CUDA_ERROR_INVALID_VALUE);
  OK(cuMemSetMemPool(&host, CU_MEM_ALLOCATION_TYPE_PINNED, created));
  OK(cuMemGetDefaultMemPool(&usual, &host, CU_MEM_ALLOCATION_TYPE_PINNED));
  OK(cuMemGetMemPool(&current, &host, CU_MEM_ALLOCATION_TYPE_PINNED));
  IS(current, created);
  OK(cuMemAllocFromPoolAsync(&address, GIB, current, NULL));
  IS(free_memory(), before);
  OK(cuMemPoolDestroy(created));
  OK(cuMemGetMemPool(&current, &host, CU_MEM_ALLOCATION_TYPE_PINNED));
  IS(current, usual);
  OK(cuMemFree_v2(address));
}

CASE(an_event_of_a_context_covers_all_its_streams_and_breaks_a_capture) {
  CUcontext context = open_gpu();
  CUstream stream = new_stream(CU_STREAM_NON_BLOCKING);
  CUevent event = new_event();
  CUgraph graph;
  sem_t gate;
  hold(stream, &gate);
  OK(cuCtxRecordEvent(context, event));
  IS(cuEventQuery(event), CUDA_ERROR_NOT_READY);
  sem_post(&gate);
  OK(cuEventSynchronize(event));
  OK(cuStreamQuery(stream));

  OK(cuStreamBeginCapture_v2(stream, CU_STREAM_CAPTURE_MODE_RELAXED));
  IS(cuCtxRecordEvent(context, event), CUDA_ERROR_STREAM_CAPTURE_UNSUPPORTED);
  IS(cuStreamEndCapture(stream, &graph), CUDA_ERROR_STREAM_CAPTURE_INVALIDATED);
  OK(cuCtxCreate_v2(&context, 0, 0));
  IS(cuCtxRecordEvent(context, event), CUDA_ERROR_INVALID_HANDLE);
}
