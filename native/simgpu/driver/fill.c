/* Memsets, in one and two dimensions. */
#include <string.h>

#include "allocation.h"
#include "contents.h"
#include "queue.h"

static void repeat(char *start, size_t size, uint64_t value, unsigned value_bytes) {
  memcpy(start, &value, value_bytes);
  for (size_t done = value_bytes; done < size; done *= 2)
    memcpy(start + done, start, done < size - done ? done : size - done);
}

static void fill_rows(const struct work *work) {
  for (size_t row = 0; row < work->height; row++) {
    CUdeviceptr start = work->to.address + row * work->to.pitch;
    work->value ? repeat((char *)start, work->width, work->value, work->value_bytes)
                : contents_clear(start, work->width);
  }
}

static CUresult fill(struct span to, uint64_t value, unsigned value_bytes, size_t count, size_t height, CUstream stream,
                     bool is_async) {
  TRY(stream_resolve(&stream));
  if (!count || !height) return CUDA_SUCCESS;
  struct work work = {.apply = fill_rows, .to = to, .height = height, .value = value, .value_bytes = value_bytes};
  REQUIRE(!__builtin_mul_overflow(count, value_bytes, &work.width) && (height == 1 || work.width <= to.pitch));
  REQUIRE(to.address % value_bytes == 0 && work_is_in_bounds(&work, stream->handle.context));
  work.seconds = LAUNCH_SECONDS + (double)work.width * (double)height / DEVICE_COPY_RATE;
  TRY(stream_submit(stream, &work));
  /* Even the plain forms return early, unless they write to host memory. */
  bool waits = !is_async && !stream->capture && allocation_is_on_host(allocation_holding(to.address, 1));
  return waits ? fence_wait(stream_fence(stream)) : CUDA_SUCCESS;
}

/* A memset and its Async form. The parameters come last, and include `to`, `value` and `count`. */
#define FILL_API(base, pitch, height, ...)                                                          \
  STREAM_API(base, _v2, 3020, _ptds, (__VA_ARGS__),                                                 \
             fill((struct span){to, pitch, true}, value, sizeof value, count, height, NULL, false)) \
  STREAM_API(base##Async, , 3020, _ptsz, (__VA_ARGS__, CUstream stream),                            \
             fill((struct span){to, pitch, true}, value, sizeof value, count, height, stream, true))

#define FILL_APIS(bits, type)                                               \
  FILL_API(cuMemsetD##bits, 0, 1, CUdeviceptr to, type value, size_t count) \
  FILL_API(cuMemsetD2D##bits, pitch, height, CUdeviceptr to, size_t pitch, type value, size_t count, size_t height)

FILL_APIS(8, unsigned char)
FILL_APIS(16, unsigned short)
FILL_APIS(32, unsigned)

/* The one flag leaves out a memory barrier. */
STREAM_API(cuStreamWriteValue32, _v2, 11070, _ptsz, (CUstream stream, CUdeviceptr to, cuuint32_t value, unsigned flags),
           flags > 1 ? CUDA_ERROR_INVALID_VALUE
                     : fill((struct span){to, 0, true}, value, sizeof value, 1, 1, stream, true))
