// Arrays, which cannot be swapped. The driver does not say how it lays them out, so the charge is their texels' size.
#include "cuda/driver.h"
#include "hooks/allocating.h"
#include "system/numbers.h"

static uint64_t texel_bytes(CUarray_format format, unsigned channels) {
  switch (format) {
  case CU_AD_FORMAT_UNSIGNED_INT8:
  case CU_AD_FORMAT_SIGNED_INT8:
    return channels;
  case CU_AD_FORMAT_UNSIGNED_INT16:
  case CU_AD_FORMAT_SIGNED_INT16:
  case CU_AD_FORMAT_HALF:
    return times(2, channels);
  case CU_AD_FORMAT_UNSIGNED_INT32:
  case CU_AD_FORMAT_SIGNED_INT32:
  case CU_AD_FORMAT_FLOAT:
    return times(4, channels);
  default:
    // Normalised, video and compressed formats take from a fraction of a byte to two bytes a channel.
    return channels;
  }
}

static uint64_t array_bytes(const CUDA_ARRAY3D_DESCRIPTOR *shape, unsigned levels) {
  // These get their memory from cuMemCreate, where it is counted.
  if (shape->Flags & (CUDA_ARRAY3D_SPARSE | CUDA_ARRAY3D_DEFERRED_MAPPING)) return 0;
  bool depth_is_layers = shape->Flags & (CUDA_ARRAY3D_LAYERED | CUDA_ARRAY3D_CUBEMAP);
  uint64_t texels = 0;
  for (unsigned level = 0; level < max(levels, 1) && level < 64; level++) {
    uint64_t depth = depth_is_layers ? shape->Depth : shape->Depth >> level;
    uint64_t area = times(max(shape->Width >> level, 1), max(shape->Height >> level, 1));
    texels = plus(texels, times(area, max(depth, 1)));
  }
  return times(texels, texel_bytes(shape->Format, shape->NumChannels));
}

static Block *charge(const CUDA_ARRAY3D_DESCRIPTOR *shape, unsigned levels) {
  return block_charge(usable_place(), FIXED, shape ? array_bytes(shape, levels) : 0);
}

CUresult cuArrayCreate_v2(CUarray *array, const CUDA_ARRAY_DESCRIPTOR *flat) {
  if (!flat) return REAL(cuArrayCreate_v2)(array, flat);
  CUDA_ARRAY3D_DESCRIPTOR shape = {
      .Width = flat->Width, .Height = flat->Height, .Format = flat->Format, .NumChannels = flat->NumChannels};
  Block *block = charge(&shape, 1);
  RETURN_ALLOCATED(block, REAL(cuArrayCreate_v2)(array, flat), ARRAYS, (uintptr_t)*array);
}

CUresult cuArray3DCreate_v2(CUarray *array, const CUDA_ARRAY3D_DESCRIPTOR *shape) {
  Block *block = charge(shape, 1);
  RETURN_ALLOCATED(block, REAL(cuArray3DCreate_v2)(array, shape), ARRAYS, (uintptr_t)*array);
}

CUresult cuMipmappedArrayCreate(CUmipmappedArray *array, const CUDA_ARRAY3D_DESCRIPTOR *shape, unsigned levels) {
  Block *block = charge(shape, levels);
  RETURN_ALLOCATED(block, REAL(cuMipmappedArrayCreate)(array, shape, levels), ARRAYS, (uintptr_t)*array);
}

CUresult cuArrayDestroy(CUarray array) {
  Block *block = block_take(ARRAYS, (uintptr_t)array);
  return block_settle_free(block, REAL(cuArrayDestroy)(array));
}

CUresult cuMipmappedArrayDestroy(CUmipmappedArray array) {
  Block *block = block_take(ARRAYS, (uintptr_t)array);
  return block_settle_free(block, REAL(cuMipmappedArrayDestroy)(array));
}
