/* Arrays. They take room on the GPU, but have no contents here. */
#include <stdlib.h>

#include "allocation.h"
#include "capture.h"

struct reservation {
  struct handle handle;
  struct device *device;
  uint64_t bytes;
};

static void dispose(void *object) {
  struct reservation *reservation = object;
  device_release(reservation->device, reservation->bytes);
  free(reservation);
}

static CUresult reserve(void **created, enum handle_kind kind, CUcontext context, struct device *device,
                        uint64_t size) {
  uint64_t bytes = footprint_of(size);
  TRY(device_reserve(device, bytes));
  struct reservation *reservation = *created = handle_create(sizeof *reservation, kind, context, dispose);
  if (!reservation) {
    device_release(device, bytes);
    return CUDA_ERROR_OUT_OF_MEMORY;
  }
  reservation->device = device;
  reservation->bytes = bytes;
  return CUDA_SUCCESS;
}

static unsigned channel_bytes(CUarray_format format) {
  switch (format) {
  case CU_AD_FORMAT_UNSIGNED_INT8:
  case CU_AD_FORMAT_SIGNED_INT8:
    return 1;
  case CU_AD_FORMAT_UNSIGNED_INT16:
  case CU_AD_FORMAT_SIGNED_INT16:
  case CU_AD_FORMAT_HALF:
    return 2;
  case CU_AD_FORMAT_UNSIGNED_INT32:
  case CU_AD_FORMAT_SIGNED_INT32:
  case CU_AD_FORMAT_FLOAT:
    return 4;
  }
  return 0;
}

static double extent_at(size_t extent, unsigned level) { return extent >> level ? (double)(extent >> level) : 1; }

static CUresult create_array(void **created, enum handle_kind kind, const CUDA_ARRAY3D_DESCRIPTOR *shape,
                             unsigned levels) {
  ENTER_CONTEXT();
  REQUIRE(created && shape && shape->Width && levels >= 1 && levels <= 32);
  REQUIRE(shape->NumChannels == 1 || shape->NumChannels == 2 || shape->NumChannels == 4);
  bool unbacked = shape->Flags & (CUDA_ARRAY3D_SPARSE | CUDA_ARRAY3D_DEFERRED_MAPPING);
  if (unbacked || !channel_bytes(shape->Format)) return CUDA_ERROR_NOT_SUPPORTED;
  TRY(capture_check_unsafe_call());
  bool depth_shrinks = !(shape->Flags & (CUDA_ARRAY3D_LAYERED | CUDA_ARRAY3D_CUBEMAP));
  double size = 0;
  for (unsigned level = 0; level < levels; level++)
    size += extent_at(shape->Width, level) * extent_at(shape->Height, level) *
            extent_at(shape->Depth, depth_shrinks ? level : 0) * shape->NumChannels * channel_bytes(shape->Format);
  if (size > (double)context->device->gpu->memory) return CUDA_ERROR_OUT_OF_MEMORY;
  return reserve(created, kind, context, context->device, (uint64_t)size);
}

static CUresult destroy_array(void *array, enum handle_kind kind) {
  ENTER();
  TRY(capture_check_unsafe_call());
  return handle_destroy(array, kind);
}

API(cuArrayCreate, _v2, 3020, (CUarray * array, const CUDA_ARRAY_DESCRIPTOR *flat)) {
  REQUIRE(flat);
  CUDA_ARRAY3D_DESCRIPTOR shape = {flat->Width, flat->Height, 0, flat->Format, flat->NumChannels, 0};
  return create_array((void **)array, HANDLE_ARRAY, &shape, 1);
}

API(cuArray3DCreate, _v2, 3020, (CUarray * array, const CUDA_ARRAY3D_DESCRIPTOR *shape)) {
  return create_array((void **)array, HANDLE_ARRAY, shape, 1);
}

API(cuMipmappedArrayCreate, , 5000, (CUmipmappedArray * array, const CUDA_ARRAY3D_DESCRIPTOR *shape, unsigned levels)) {
  return create_array((void **)array, HANDLE_MIPMAPPED_ARRAY, shape, levels);
}

API(cuArrayDestroy, , 2000, (CUarray array)) { return destroy_array(array, HANDLE_ARRAY); }
API(cuMipmappedArrayDestroy, , 5000, (CUmipmappedArray array)) { return destroy_array(array, HANDLE_MIPMAPPED_ARRAY); }
