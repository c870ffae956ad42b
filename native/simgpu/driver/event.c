/* Events. Inside a capture they only fork and join streams. */
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "capture.h"
#include "ipc_event.h"
#include "waits.h"

struct CUevent_st {
  struct handle handle;
  bool timed, blocking;
  /* Has no context until the event is recorded. */
  struct fence fence;
  uint64_t recording;
  double reached_at;
  /* Set while its last record was in a capture. */
  uint64_t capture_id;
  uint64_t captured_work;
  /* Set for an interprocess event. Only the process that created it has a ticket. */
  struct ipc_event *shared;
  struct ticket ticket;
};

static void dispose(void *object) {
  CUevent event = object;
  if (event->ticket.kind) close(event->ticket.file);
  free(event);
}

API(cuEventCreate, , 2000, (CUevent * event, unsigned flags)) {
  ENTER_CONTEXT();
  REQUIRE(event);
  if (flags & ~(unsigned)(CU_EVENT_BLOCKING_SYNC | CU_EVENT_DISABLE_TIMING | CU_EVENT_INTERPROCESS))
    return CUDA_ERROR_NOT_SUPPORTED;
  REQUIRE(!(flags & CU_EVENT_INTERPROCESS) || flags & CU_EVENT_DISABLE_TIMING);
  *event = handle_create(sizeof **event, HANDLE_EVENT, context, dispose);
  if (!*event) return CUDA_ERROR_OUT_OF_MEMORY;
  (*event)->timed = !(flags & CU_EVENT_DISABLE_TIMING);
  (*event)->blocking = flags & CU_EVENT_BLOCKING_SYNC;
  CUresult result =
      flags & CU_EVENT_INTERPROCESS ? ipc_event_create(&(*event)->shared, &(*event)->ticket) : CUDA_SUCCESS;
  if (result) handle_destroy(*event, HANDLE_EVENT);
  return result;
}

API(cuIpcGetEventHandle, , 4010, (CUipcEventHandle * handle, CUevent event)) {
  ENTER();
  REQUIRE(handle);
  if (!handle_is(event, HANDLE_EVENT) || !event->ticket.kind) return CUDA_ERROR_INVALID_HANDLE;
  *handle = (CUipcEventHandle){0};
  memcpy(handle, &event->ticket, sizeof event->ticket);
  return CUDA_SUCCESS;
}

API(cuIpcOpenEventHandle, , 4010, (CUevent * event, CUipcEventHandle handle)) {
  ENTER_CONTEXT();
  REQUIRE(event);
  struct ticket ticket;
  struct ipc_event *shared;
  memcpy(&ticket, &handle, sizeof ticket);
  TRY(ipc_event_open(&shared, &ticket));
  *event = handle_create(sizeof **event, HANDLE_EVENT, context, dispose);
  if (!*event) return CUDA_ERROR_OUT_OF_MEMORY;
  (*event)->shared = shared;
  return CUDA_SUCCESS;
}

API(cuEventDestroy, _v2, 4000, (CUevent event)) {
  ENTER();
  return handle_destroy(event, HANDLE_EVENT);
}

static void stamp(const struct work *work) {
  if (handle_is(work->event, HANDLE_EVENT) && work->event->recording == work->value)
    work->event->reached_at = work->ready_at;
}

static CUresult record(CUevent event, CUstream stream) {
  TRY(stream_resolve(&stream));
  if (!handle_is(event, HANDLE_EVENT) || event->handle.context != stream->handle.context)
    return CUDA_ERROR_INVALID_HANDLE;
  if (event->shared) return stream->capture ? CUDA_ERROR_NOT_SUPPORTED : ipc_event_record(event->shared, stream);
  if (stream->capture) {
    event->capture_id = stream->capture->id;
    event->captured_work = stream == stream->capture->origin ? 0 : stream->unjoined_work;
    return stream->capture->invalidated ? CUDA_ERROR_STREAM_CAPTURE_INVALIDATED : CUDA_SUCCESS;
  }
  uint64_t recording = driver_next_id();
  TRY(stream_submit(stream, &(struct work){.apply = stamp, .event = event, .value = recording}));
  event->recording = recording;
  event->fence = stream_fence(stream);
  event->capture_id = 0;
  return CUDA_SUCCESS;
}

STREAM_API(cuEventRecord, , 2000, _ptsz, (CUevent event, CUstream stream), record(event, stream))
STREAM_API(cuEventRecordWithFlags, , 11010, _ptsz, (CUevent event, CUstream stream, unsigned flags),
           flags ? CUDA_ERROR_NOT_SUPPORTED : record(event, stream))

/* Such an event has no time, since it lies in no one stream. */
API(cuCtxRecordEvent, , 12050, (CUcontext context, CUevent event)) {
  ENTER();
  if (!handle_is(context, HANDLE_CONTEXT)) return CUDA_ERROR_INVALID_CONTEXT;
  TRY(context_status(context));
  if (!handle_is(event, HANDLE_EVENT) || event->handle.context != context) return CUDA_ERROR_INVALID_HANDLE;
  TRY(capture_forbid_in(context));
  event->fence = context_fence(context);
  event->recording = event->capture_id = 0;
  return CUDA_SUCCESS;
}

static CUresult join_capture(CUstream stream, CUevent event) {
  struct capture *capture = capture_with_id(event->capture_id);
  if (!capture) return CUDA_ERROR_CAPTURED_EVENT;
  if (stream->kind == STREAM_LEGACY) return capture_invalidate(capture, CUDA_ERROR_STREAM_CAPTURE_IMPLICIT);
  if (stream->capture && stream->capture != capture)
    return capture_invalidate(stream->capture, CUDA_ERROR_STREAM_CAPTURE_MERGE);
  stream->capture = capture;
  if (!event->captured_work) return CUDA_SUCCESS;
  /* The waiter takes over the duty of joining the origin. */
  for (CUstream other = all_streams; other; other = other->next)
    if (other->unjoined_work == event->captured_work) other->unjoined_work = 0;
  stream->unjoined_work = driver_next_id();
  return CUDA_SUCCESS;
}

static CUresult wait_in_stream(CUstream stream, CUevent event, unsigned flags) {
  TRY(stream_resolve(&stream));
  if (!handle_is(event, HANDLE_EVENT)) return CUDA_ERROR_INVALID_HANDLE;
  if (flags) return CUDA_ERROR_NOT_SUPPORTED;
  if (event->shared)
    return stream->capture ? CUDA_ERROR_NOT_SUPPORTED : ipc_event_wait_in_stream(event->shared, stream);
  if (event->capture_id) return join_capture(stream, event);
  if (!event->fence.context) return CUDA_SUCCESS;
  if (stream->capture) return capture_invalidate(stream->capture, CUDA_ERROR_STREAM_CAPTURE_ISOLATION);
  return stream_submit(stream, &(struct work){.after = event->fence});
}

STREAM_API(cuStreamWaitEvent, , 3020, _ptsz, (CUstream stream, CUevent event, unsigned flags),
           wait_in_stream(stream, event, flags))

static CUresult await(CUevent event, bool block) {
  if (!handle_is(event, HANDLE_EVENT)) return CUDA_ERROR_INVALID_HANDLE;
  struct capture *capture = capture_with_id(event->capture_id);
  if (capture) capture->invalidated = true;
  if (event->capture_id) return CUDA_ERROR_CAPTURED_EVENT;
  TRY(capture_check_unsafe_call());
  if (event->shared) return ipc_event_await(event->shared, block);
  if (!event->fence.context) return CUDA_SUCCESS;
  if (block) return synchronize_on_event(event->fence, event->blocking);
  return fence_is_pending(event->fence) ? CUDA_ERROR_NOT_READY : fence_wait(event->fence);
}

API(cuEventQuery, , 2000, (CUevent event)) {
  ENTER();
  return await(event, false);
}

API(cuEventSynchronize, , 2000, (CUevent event)) {
  ENTER();
  return await(event, true);
}

/* In simulated time. */
static CUresult elapsed(float *milliseconds, CUevent start, CUevent end) {
  ENTER();
  REQUIRE(milliseconds);
  TRY(await(start, false));
  TRY(await(end, false));
  if (!start->timed || !end->timed || !start->recording || !end->recording) return CUDA_ERROR_INVALID_HANDLE;
  *milliseconds = (float)((end->reached_at - start->reached_at) * 1000);
  return CUDA_SUCCESS;
}

API(cuEventElapsedTime, , 2000, (float *milliseconds, CUevent start, CUevent end)) {
  return elapsed(milliseconds, start, end);
}
API(cuEventElapsedTime, _v2, 12080, (float *milliseconds, CUevent start, CUevent end)) {
  return elapsed(milliseconds, start, end);
}
