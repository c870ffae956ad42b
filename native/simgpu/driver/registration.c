/* Host memory that the application mapped itself, and lets the GPU use at the same address. */
#include <stdlib.h>

#include "allocation.h"
#include "capture.h"

/* Portable, and mapped for the device. I/O memory and read-only memory are not modelled. */
#define MODELLED_FLAGS 3
#define ALL_FLAGS 15

static void dispose(void *allocation) {
  allocation_delist(allocation);
  free(allocation);
}

API(cuMemHostRegister, _v2, 6050, (void *pointer, size_t size, unsigned flags)) {
  ENTER_CONTEXT();
  CUdeviceptr address = (CUdeviceptr)pointer;
  REQUIRE(pointer && address + size > address && flags <= ALL_FLAGS);
  if (flags > MODELLED_FLAGS) return CUDA_ERROR_NOT_SUPPORTED;
  TRY(capture_check_unsafe_call());
  const struct allocation *other = allocation_overlapping(address, size);
  if (other) return other->registered ? CUDA_ERROR_HOST_MEMORY_ALREADY_REGISTERED : CUDA_ERROR_INVALID_VALUE;
  struct allocation *allocation = handle_create(sizeof *allocation, HANDLE_ALLOCATION, context, dispose);
  if (!allocation) return CUDA_ERROR_OUT_OF_MEMORY;
  *allocation =
      (struct allocation){allocation->handle, MEMORY_HOST, address, size, context->device, .registered = true};
  if (allocation_enlist(allocation)) return CUDA_SUCCESS;
  handle_destroy(allocation, HANDLE_ALLOCATION);
  return CUDA_ERROR_OUT_OF_MEMORY;
}

API(cuMemHostUnregister, , 4000, (void *pointer)) {
  ENTER_CONTEXT();
  TRY(capture_check_unsafe_call());
  struct allocation *allocation = allocation_holding((CUdeviceptr)pointer, 1);
  if (!allocation || !allocation->registered) return CUDA_ERROR_HOST_MEMORY_NOT_REGISTERED;
  REQUIRE(allocation->address == (CUdeviceptr)pointer);
  return handle_destroy(allocation, HANDLE_ALLOCATION);
}

API(cuMemHostGetDevicePointer, _v2, 3020, (CUdeviceptr * address, void *pointer, unsigned flags)) {
  ENTER_CONTEXT();
  const struct allocation *allocation = allocation_holding((CUdeviceptr)pointer, 1);
  REQUIRE(address && !flags && allocation && allocation->kind == MEMORY_HOST);
  *address = (CUdeviceptr)pointer;
  return CUDA_SUCCESS;
}
