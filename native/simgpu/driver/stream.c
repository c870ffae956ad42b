/* Making streams, finding the default ones, and waiting for them. */
#include <pthread.h>

#include "capture.h"
#include "waits.h"

static void dispose(void *object) {
  capture_abandon(object);
  queue_close(object);
}

static CUresult create(CUstream *created, CUcontext context, enum stream_kind kind) {
  CUstream stream = handle_create(sizeof *stream, HANDLE_STREAM, context, dispose);
  if (!stream) return CUDA_ERROR_OUT_OF_MEMORY;
  stream->id = driver_next_id();
  stream->kind = kind;
  stream->next = all_streams;
  *created = all_streams = stream;
  return CUDA_SUCCESS;
}

static CUresult close_streams_of_thread(void) {
  ENTER();
  for (CUstream stream = all_streams, next; stream; stream = next) {
    next = stream->next;
    if (!stream->closed && stream->thread_id == driver_thread_id()) handle_destroy(stream, HANDLE_STREAM);
  }
  return CUDA_SUCCESS;
}

static void on_thread_exit(void *unused) {
  (void)unused;
  close_streams_of_thread();
}

static void tie_to_thread(CUstream stream) {
  static pthread_key_t key;
  static bool has_key;
  if (!has_key) has_key = pthread_key_create(&key, on_thread_exit) == 0;
  if (has_key) pthread_setspecific(key, stream);
  stream->thread_id = driver_thread_id();
}

static CUresult find_default(CUstream *found, bool per_thread) {
  CUcontext context;
  TRY(context_current(&context));
  for (CUstream stream = *found = all_streams; stream; stream = *found = stream->next) {
    if (stream->closed || stream->handle.context != context) continue;
    if (per_thread ? stream->thread_id == driver_thread_id() : stream->kind == STREAM_LEGACY) return CUDA_SUCCESS;
  }
  TRY(create(found, context, per_thread ? STREAM_BLOCKING : STREAM_LEGACY));
  if (per_thread) tie_to_thread(*found);
  return CUDA_SUCCESS;
}

CUresult stream_resolve(CUstream *stream) {
  if (!*stream) *stream = caller.default_stream;
  if (*stream == CU_STREAM_LEGACY || *stream == CU_STREAM_PER_THREAD)
    return find_default(stream, *stream == CU_STREAM_PER_THREAD);
  return handle_is(*stream, HANDLE_STREAM) ? context_status((*stream)->handle.context) : CUDA_ERROR_INVALID_HANDLE;
}

CUresult stream_submit(CUstream stream, const struct work *work) {
  TRY(capture_check_legacy(stream));
  return stream->capture ? capture_add(stream, work) : queue_add(stream, work);
}

static CUresult create_for_user(CUstream *stream, unsigned flags) {
  ENTER_CONTEXT();
  REQUIRE(stream && flags <= CU_STREAM_NON_BLOCKING);
  return create(stream, context, flags ? STREAM_NON_BLOCKING : STREAM_BLOCKING);
}

API(cuStreamCreate, , 2000, (CUstream * stream, unsigned flags)) { return create_for_user(stream, flags); }

/* A priority is only a hint, and this GPU has one level. */
API(cuStreamCreateWithPriority, , 5050, (CUstream * stream, unsigned flags, int priority)) {
  (void)priority;
  return create_for_user(stream, flags);
}

API(cuCtxGetStreamPriorityRange, , 5050, (int *least, int *greatest)) {
  ENTER_CONTEXT();
  if (least) *least = 0;
  if (greatest) *greatest = 0;
  return CUDA_SUCCESS;
}

static CUresult get_priority(CUstream stream, int *priority) {
  REQUIRE(priority);
  TRY(stream_resolve(&stream));
  *priority = 0;
  return CUDA_SUCCESS;
}

STREAM_API(cuStreamGetPriority, , 5050, _ptsz, (CUstream stream, int *priority), get_priority(stream, priority))

API(cuStreamDestroy, _v2, 4000, (CUstream stream)) {
  ENTER();
  return handle_destroy(stream, HANDLE_STREAM);
}

static CUresult await(CUstream stream, bool block) {
  TRY(stream_resolve(&stream));
  TRY(capture_check_legacy(stream));
  if (stream->capture) return capture_invalidate(stream->capture, CUDA_ERROR_STREAM_CAPTURE_UNSUPPORTED);
  TRY(capture_check_unsafe_call());
  struct fence fence = stream_fence(stream);
  if (block) return synchronize_as_context_does(fence);
  return fence_is_pending(fence) ? CUDA_ERROR_NOT_READY : fence_wait(fence);
}

STREAM_API(cuStreamSynchronize, , 2000, _ptsz, (CUstream stream), await(stream, true))
STREAM_API(cuStreamQuery, , 2000, _ptsz, (CUstream stream), await(stream, false))

static CUresult get_context(CUstream stream, CUcontext *context, CUgreenCtx *green) {
  REQUIRE(context);
  TRY(stream_resolve(&stream));
  *context = stream->handle.context;
  if (green) *green = NULL;
  return CUDA_SUCCESS;
}

STREAM_API(cuStreamGetCtx, , 9020, _ptsz, (CUstream stream, CUcontext *context), get_context(stream, context, NULL))
STREAM_API(cuStreamGetCtx, _v2, 12050, _ptsz, (CUstream stream, CUcontext *context, CUgreenCtx *green),
           get_context(stream, context, green))

static CUresult get_flags(CUstream stream, unsigned *flags) {
  REQUIRE(flags);
  TRY(stream_resolve(&stream));
  *flags = stream->kind == STREAM_NON_BLOCKING ? CU_STREAM_NON_BLOCKING : CU_STREAM_DEFAULT;
  return CUDA_SUCCESS;
}

STREAM_API(cuStreamGetFlags, , 5050, _ptsz, (CUstream stream, unsigned *flags), get_flags(stream, flags))

static CUresult queue_host_call(CUstream stream, struct work work) {
  REQUIRE(work.host_function || work.callback);
  TRY(stream_resolve(&stream));
  if (work.callback && stream->capture)
    return capture_invalidate(stream->capture, CUDA_ERROR_STREAM_CAPTURE_UNSUPPORTED);
  return stream_submit(stream, &work);
}

static CUresult launch_host_function(CUstream stream, CUhostFn function, void *data) {
  return queue_host_call(stream, (struct work){.host_function = function, .user_data = data});
}

static CUresult add_callback(CUstream stream, CUstreamCallback callback, void *data, unsigned flags) {
  REQUIRE(!flags);
  return queue_host_call(stream, (struct work){.callback = callback, .callback_stream = stream, .user_data = data});
}

STREAM_API(cuLaunchHostFunc, , 10000, _ptsz, (CUstream stream, CUhostFn function, void *data),
           launch_host_function(stream, function, data))
STREAM_API(cuLaunchHostFunc, _v2, 13010, _ptsz, (CUstream stream, CUhostFn function, void *data, unsigned wait_mode),
           wait_mode ? CUDA_ERROR_NOT_SUPPORTED : launch_host_function(stream, function, data))
STREAM_API(cuStreamAddCallback, , 5000, _ptsz, (CUstream stream, CUstreamCallback callback, void *data, unsigned flags),
           add_callback(stream, callback, data, flags))
