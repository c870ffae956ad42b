#include "case.h"

#define ROOM (16 * GIB - 300 * MIB)

static const CUmemAllocationProp PINNED = {CU_MEM_ALLOCATION_TYPE_PINNED, 0, {CU_MEM_LOCATION_TYPE_DEVICE, 0}};

CASE(plain_memory_runs_out_and_comes_back) {
  CUdeviceptr all, more;
  open_gpu();
  IS(free_memory(), ROOM);
  OK(cuMemAlloc_v2(&all, ROOM));
  IS(cuMemAlloc_v2(&more, 1), CUDA_ERROR_OUT_OF_MEMORY);
  IS(cuMemAlloc_v2(&more, SIZE_MAX), CUDA_ERROR_OUT_OF_MEMORY);
  IS(cuMemAllocAsync(&more, 1, NULL), CUDA_ERROR_OUT_OF_MEMORY);
  CUcontext second;
  IS(cuCtxCreate_v2(&second, 0, 0), CUDA_ERROR_OUT_OF_MEMORY);
  OK(cuMemFree_v2(all));
  IS(cuMemFree_v2(all), CUDA_ERROR_INVALID_VALUE);
  IS(free_memory(), ROOM);
}

CASE(arrays_and_physical_memory_are_unswappable) {
  CUmemGenericAllocationHandle physical, more;
  CUarray array;
  CUmipmappedArray levels;
  open_gpu();
  OK(cuMemCreate(&physical, 8 * GIB, &PINNED, 0));
  OK(cuArrayCreate_v2(&array, &(CUDA_ARRAY_DESCRIPTOR){16384, 16384, CU_AD_FORMAT_FLOAT, 4}));
  OK(cuMipmappedArrayCreate(&levels, &(CUDA_ARRAY3D_DESCRIPTOR){4096, 4096, 0, CU_AD_FORMAT_FLOAT, 1}, 3));
  IS(free_memory(), ROOM - 12 * GIB - (64 + 16 + 4) * MIB);
  IS(cuMemCreate(&more, 4 * GIB, &PINNED, 0), CUDA_ERROR_OUT_OF_MEMORY);
  OK(cuMemRelease(physical));
  OK(cuArrayDestroy(array));
  IS(cuArrayDestroy(array), CUDA_ERROR_INVALID_HANDLE);
  OK(cuMipmappedArrayDestroy(levels));
  IS(free_memory(), ROOM);
}

CASE(a_context_takes_its_memory_with_it) {
  CUcontext primary = open_gpu(), created, current;
  CUdeviceptr address;
  OK(cuCtxCreate_v4(&created, NULL, 0, 0));
  OK(cuMemAlloc_v2(&address, GIB));
  CUstream stream = new_stream(0);
  OK(sweep(new_managed(GIB), 512, 1, stream));
  OK(cuCtxSynchronize());
  IS(free_memory(), ROOM - 300 * MIB - 2 * GIB);
  OK(cuCtxDestroy_v2(created));
  OK(cuCtxGetCurrent(&current));
  IS(current, primary);
  IS(free_memory(), ROOM);
  IS(cuStreamQuery(stream), CUDA_ERROR_INVALID_HANDLE);
  OK(cuDevicePrimaryCtxRelease_v2(0));
  IS(cuMemAlloc_v2(&address, 1), CUDA_ERROR_CONTEXT_IS_DESTROYED);
}

CASE(small_managed_allocations_share_blocks_until_the_last_is_freed) {
  CUdeviceptr small[64];
  open_gpu();
  for (int i = 0; i < 64; i++) OK(cuMemsetD8_v2(small[i] = new_managed(100), 1, 100));
  OK(cuCtxSynchronize());
  IS(free_memory() < ROOM && free_memory() >= ROOM - 32 * BLOCK_BYTES, 1);
  for (int i = 1; i < 64; i++) OK(cuMemFree_v2(small[i]));
  IS(free_memory(), ROOM - BLOCK_BYTES);
  OK(cuMemFree_v2(small[0]));
  IS(free_memory(), ROOM);
}

CASE(eviction_takes_the_oldest_migration_even_if_just_used) {
  CUmemGenericAllocationHandle physical;
  open_gpu();
  CUdeviceptr older = new_managed(GIB), newer = new_managed(GIB);
  OK(sweep(older, 512, 1, NULL));
  OK(sweep(newer, 512, 1, NULL));
  OK(sweep(older, 512, 2, NULL));
  OK(cuCtxSynchronize());
  OK(cuMemCreate(&physical, ROOM - GIB, &PINNED, 0));
  OK(cuMemRelease(physical));
  OK(cuMemFree_v2(older));
  IS(free_memory(), ROOM - GIB);
  OK(cuMemPrefetchAsync(newer, GIB, CU_DEVICE_CPU, NULL));
  OK(cuCtxSynchronize());
  IS(free_memory(), ROOM);
  IS(read_word(newer + GIB - BLOCK_BYTES), 1);
}

CASE(copies_and_memsets_move_real_bytes) {
  CUdeviceptr rows, flat;
  size_t pitch;
  char text[16] = "";
  open_gpu();
  OK(cuMemAllocPitch_v2(&rows, &pitch, 4, 3, 4));
  IS(pitch, 512);
  OK(cuMemAlloc_v2(&flat, 20000));
  OK(cuMemsetD2D16_v2(rows, pitch, 'b' << 8 | 'a', 2, 3));
  OK(cuMemcpyHtoD_v2(rows + pitch + 1, "XY", 2));
  OK(cuMemsetD32_v2(flat, ~0U, 5000));
  OK(cuMemsetD8Async(flat + 9, 0, 19990, NULL));
  OK(cuMemcpy2D_v2(&(CUDA_MEMCPY2D){.srcMemoryType = CU_MEMORYTYPE_DEVICE,
                                    .srcDevice = rows,
                                    .srcPitch = pitch,
                                    .srcXInBytes = 1,
                                    .dstMemoryType = CU_MEMORYTYPE_DEVICE,
                                    .dstDevice = flat,
                                    .dstPitch = 3,
                                    .WidthInBytes = 3,
                                    .Height = 3}));
  OK(cuMemcpy((CUdeviceptr)text, flat, sizeof text));
  OK(strcmp(text, "babXYbbab"));
  IS(read_word(flat + 8192), 0);
  IS(read_word(flat + 19992), 0xffULL << 56);
  IS(cuMemcpyHtoD_v2(flat + 19999, "XY", 2), CUDA_ERROR_INVALID_VALUE);
}

CASE(a_kernel_out_of_bounds_breaks_its_context) {
  CUdeviceptr address;
  open_gpu();
  OK(sweep(new_managed(4 * MIB), 3, 1, NULL));
  IS(cuCtxSynchronize(), CUDA_ERROR_ILLEGAL_ADDRESS);
  IS(cuMemAlloc_v2(&address, 1), CUDA_ERROR_ILLEGAL_ADDRESS);
  OK(cuDevicePrimaryCtxReset_v2(0));
  open_gpu();
  IS(free_memory(), ROOM);
}

CASE(host_memory_is_registered_once_and_is_not_the_drivers_to_free) {
  static uint64_t words[64];
  CUdeviceptr address;
  open_gpu();
  IS(cuMemHostGetDevicePointer_v2(&address, words, 0), CUDA_ERROR_INVALID_VALUE);
  OK(cuMemHostRegister_v2(words, sizeof words, 0));
  IS(cuMemHostRegister_v2(words + 1, sizeof *words, 0), CUDA_ERROR_HOST_MEMORY_ALREADY_REGISTERED);
  OK(cuMemHostGetDevicePointer_v2(&address, words, 0));
  OK(sweep(address, 1, 7, NULL));
  OK(cuCtxSynchronize());
  IS(words[0], 7);
  IS(cuMemFreeHost(words), CUDA_ERROR_INVALID_VALUE);
  OK(cuMemHostUnregister(words));
  IS(cuMemHostUnregister(words), CUDA_ERROR_HOST_MEMORY_NOT_REGISTERED);
}
