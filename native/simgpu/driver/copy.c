/* Copies, in one and two dimensions. */
#include "address_ranges.h"
#include "allocation.h"
#include "contents.h"
#include "queue.h"

enum return_when { QUEUED, DONE };

static void move_rows(const struct work *work) {
  for (size_t row = 0; row < work->height; row++)
    contents_copy(work->to.address + row * work->to.pitch, work->from.address + row * work->from.pitch, work->width);
}

static bool is_on_gpu(struct span span) {
  return span.tracked && !allocation_is_on_host(allocation_holding(span.address, 1));
}

static CUresult copy_rows(struct span to, struct span from, size_t width, size_t height, CUstream stream,
                          enum return_when when) {
  TRY(stream_resolve(&stream));
  if (!width || !height) return CUDA_SUCCESS;
  struct work work = {.apply = move_rows, .to = to, .from = from, .width = width, .height = height};
  REQUIRE(to.address && from.address && work_is_in_bounds(&work, stream->handle.context));
  bool within_gpu = is_on_gpu(to) && is_on_gpu(from);
  if (!within_gpu && is_on_gpu(to)) work.copied.to_gpu = width * height;
  if (!within_gpu && is_on_gpu(from)) work.copied.to_host = width * height;
  work.seconds = LAUNCH_SECONDS + (double)width * (double)height / (within_gpu ? DEVICE_COPY_RATE : BUS_COPY_RATE);
  TRY(stream_submit(stream, &work));
  /* CUDA's rules: pageable memory is finished with on return, and a copy within the GPU never waits. */
  bool waits = !to.tracked || !from.tracked || (when == DONE && !within_gpu);
  return waits && !stream->capture ? fence_wait(stream_fence(stream)) : CUDA_SUCCESS;
}

static struct span device(CUdeviceptr address) { return (struct span){.address = address, .tracked = true}; }

static struct span anywhere(CUdeviceptr address) {
  return (struct span){.address = address,
                       .tracked = allocation_holding(address, 1) || address_range_holding(address, 1)};
}

static struct span host(const void *pointer) { return anywhere((CUdeviceptr)pointer); }

static CUresult locate(struct span *span, CUmemorytype type, const void *pointer, CUdeviceptr address, size_t x,
                       size_t y, size_t pitch) {
  if (type == CU_MEMORYTYPE_ARRAY) return CUDA_ERROR_NOT_SUPPORTED;
  REQUIRE(type == CU_MEMORYTYPE_HOST || type == CU_MEMORYTYPE_DEVICE || type == CU_MEMORYTYPE_UNIFIED);
  CUdeviceptr start = (type == CU_MEMORYTYPE_HOST ? (CUdeviceptr)pointer : address) + y * pitch + x;
  *span = type == CU_MEMORYTYPE_DEVICE ? device(start) : anywhere(start);
  span->pitch = pitch;
  return CUDA_SUCCESS;
}

static CUresult copy_2d(const CUDA_MEMCPY2D *c, CUstream stream, enum return_when when) {
  REQUIRE(c && (c->Height <= 1 || (c->WidthInBytes <= c->srcPitch && c->WidthInBytes <= c->dstPitch)));
  struct span to, from;
  TRY(locate(&to, c->dstMemoryType, c->dstHost, c->dstDevice, c->dstXInBytes, c->dstY, c->dstPitch));
  TRY(locate(&from, c->srcMemoryType, c->srcHost, c->srcDevice, c->srcXInBytes, c->srcY, c->srcPitch));
  return copy_rows(to, from, c->WidthInBytes, c->Height, stream, when);
}

static struct span in_context(CUdeviceptr address, CUcontext context) {
  return device(handle_is(context, HANDLE_CONTEXT) ? address : 0);
}

/* A copy and its Async form. The parameters come last, and include `size`. */
#define COPY_API(base, suffix, since, to_span, from_span, ...)                                              \
  STREAM_API(base, suffix, since, _ptds, (__VA_ARGS__), copy_rows(to_span, from_span, size, 1, NULL, DONE)) \
  STREAM_API(base##Async, suffix, since, _ptsz, (__VA_ARGS__, CUstream stream),                             \
             copy_rows(to_span, from_span, size, 1, stream, QUEUED))

COPY_API(cuMemcpy, , 4000, anywhere(to), anywhere(from), CUdeviceptr to, CUdeviceptr from, size_t size)
COPY_API(cuMemcpyHtoD, _v2, 3020, device(to), host(from), CUdeviceptr to, const void *from, size_t size)
COPY_API(cuMemcpyDtoH, _v2, 3020, host(to), device(from), void *to, CUdeviceptr from, size_t size)
COPY_API(cuMemcpyDtoD, _v2, 3020, device(to), device(from), CUdeviceptr to, CUdeviceptr from, size_t size)
COPY_API(cuMemcpyPeer, , 4000, in_context(to, to_context), in_context(from, from_context), CUdeviceptr to,
         CUcontext to_context, CUdeviceptr from, CUcontext from_context, size_t size)

STREAM_API(cuMemcpy2D, _v2, 3020, _ptds, (const CUDA_MEMCPY2D *copy), copy_2d(copy, NULL, DONE))
STREAM_API(cuMemcpy2DUnaligned, _v2, 3020, _ptds, (const CUDA_MEMCPY2D *copy), copy_2d(copy, NULL, DONE))
STREAM_API(cuMemcpy2DAsync, _v2, 3020, _ptsz, (const CUDA_MEMCPY2D *copy, CUstream stream),
           copy_2d(copy, stream, QUEUED))
