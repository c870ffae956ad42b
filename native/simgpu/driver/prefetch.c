/* Moving managed memory in bulk. */
#include "allocation.h"
#include "queue.h"

static void send_to_host(const struct work *work) {
  allocation_send_to_host(allocation_holding(work->to.address, work->width), work->to.address, work->width);
}

static CUresult prefetch(CUdeviceptr address, size_t size, CUmemLocation location, CUstream stream) {
  TRY(stream_resolve(&stream));
  const struct allocation *allocation = allocation_holding(address, size);
  REQUIRE(size && allocation && allocation->kind == MEMORY_MANAGED);
  struct work work = {.to = {.address = address, .tracked = true}, .width = size, .height = 1};
  if (location.type == CU_MEM_LOCATION_TYPE_HOST) {
    work.apply = send_to_host;
  } else {
    TRY(device_at(location, &work.prefetch_to));
    if (!work.prefetch_to->gpu->managed_memory) return CUDA_ERROR_INVALID_DEVICE;
    /* Enters this process in that GPU's state, where it may have no context. */
    TRY(device_reserve(work.prefetch_to, 0));
    work.seconds = LAUNCH_SECONDS;
  }
  return stream_submit(stream, &work);
}

static CUmemLocation location_of(CUdevice device) {
  return (CUmemLocation){device == CU_DEVICE_CPU ? CU_MEM_LOCATION_TYPE_HOST : CU_MEM_LOCATION_TYPE_DEVICE, device};
}

STREAM_API(cuMemPrefetchAsync, , 8000, _ptsz, (CUdeviceptr address, size_t size, CUdevice device, CUstream stream),
           prefetch(address, size, location_of(device), stream))
STREAM_API(cuMemPrefetchAsync, _v2, 12020, _ptsz,
           (CUdeviceptr address, size_t size, CUmemLocation location, unsigned flags, CUstream stream),
           flags ? CUDA_ERROR_INVALID_VALUE : prefetch(address, size, location, stream))
