/* Allocating, freeing and asking about memory. */
#include "allocation.h"
#include "capture.h"
#include "machine/engine.h"
#include "waits.h"

#define PITCH_ALIGNMENT 512
#define HOST_ALLOCATION_FLAGS 7

static CUresult allocate(CUdeviceptr *address, size_t size, enum memory_kind kind) {
  ENTER_CONTEXT();
  if (kind == MEMORY_MANAGED && !context->device->gpu->managed_memory) return CUDA_ERROR_NOT_SUPPORTED;
  TRY(capture_check_unsafe_call());
  return allocation_create(address, size, kind, context->device, context);
}

API(cuMemAlloc, _v2, 3020, (CUdeviceptr * address, size_t size)) { return allocate(address, size, MEMORY_DEVICE); }

API(cuMemAllocManaged, , 6000, (CUdeviceptr * address, size_t size, unsigned flags)) {
  REQUIRE(flags == CU_MEM_ATTACH_GLOBAL || flags == CU_MEM_ATTACH_HOST);
  return allocate(address, size, MEMORY_MANAGED);
}

API(cuMemAllocPitch, _v2, 3020, (CUdeviceptr * address, size_t *pitch, size_t width, size_t height, unsigned element)) {
  REQUIRE(pitch && (element == 4 || element == 8 || element == 16));
  size_t row = (width + PITCH_ALIGNMENT - 1) / PITCH_ALIGNMENT * PITCH_ALIGNMENT, size;
  if (row < width || __builtin_mul_overflow(row, height, &size)) return CUDA_ERROR_OUT_OF_MEMORY;
  TRY(allocate(address, size, MEMORY_DEVICE));
  *pitch = row;
  return CUDA_SUCCESS;
}

static CUresult allocate_host(void **pointer, size_t size, unsigned flags) {
  REQUIRE(pointer && flags <= HOST_ALLOCATION_FLAGS);
  CUdeviceptr address;
  TRY(allocate(&address, size, MEMORY_HOST));
  *pointer = (void *)address;
  return CUDA_SUCCESS;
}

API(cuMemAllocHost, _v2, 3020, (void **pointer, size_t size)) { return allocate_host(pointer, size, 0); }
API(cuMemHostAlloc, , 2020, (void **pointer, size_t size, unsigned flags)) {
  return allocate_host(pointer, size, flags);
}

/* Waits for the context's work first, as the real driver does. */
static CUresult release(CUdeviceptr address, bool on_host) {
  ENTER_CONTEXT();
  if (!address) return CUDA_SUCCESS;
  TRY(capture_check_unsafe_call());
  TRY(wait_as_context_does(context_fence(context)));
  struct allocation *allocation = allocation_starting_at(address);
  REQUIRE(allocation && !allocation->free_is_queued &&
          (allocation->kind == MEMORY_HOST && !allocation->pool) == on_host);
  return handle_destroy(allocation, HANDLE_ALLOCATION);
}

API(cuMemFree, _v2, 3020, (CUdeviceptr address)) { return release(address, false); }
API(cuMemFreeHost, , 2000, (void *pointer)) { return release((CUdeviceptr)pointer, true); }

API(cuMemGetInfo, _v2, 3020, (size_t * free_bytes, size_t *total_bytes)) {
  ENTER_CONTEXT();
  if (free_bytes) *free_bytes = engine_report(context->device->gpu).free_bytes;
  if (total_bytes) *total_bytes = context->device->gpu->memory;
  return CUDA_SUCCESS;
}

API(cuMemGetAddressRange, _v2, 3020, (CUdeviceptr * start, size_t *size, CUdeviceptr address)) {
  ENTER_CONTEXT();
  const struct allocation *allocation = allocation_holding(address, 1);
  if (!allocation) return CUDA_ERROR_NOT_FOUND;
  if (start) *start = allocation->address;
  if (size) *size = allocation->size;
  return CUDA_SUCCESS;
}
