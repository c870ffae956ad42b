#include "capture.h"

#include <stdlib.h>

CUresult capture_invalidate(struct capture *capture, CUresult error) {
  capture->invalidated = true;
  return error;
}

struct capture *capture_with_id(uint64_t id) {
  for (CUstream stream = all_streams; stream; stream = stream->next)
    if (stream->capture && stream->capture->id == id) return stream->capture;
  return NULL;
}

CUresult capture_add(CUstream stream, const struct work *work) {
  if (stream->capture->invalidated) return CUDA_ERROR_STREAM_CAPTURE_INVALIDATED;
  stream->unjoined_work = driver_next_id();
  return graph_append(stream->capture->graph, work);
}

CUresult capture_forbid_in(CUcontext context) {
  CUresult result = CUDA_SUCCESS;
  for (CUstream stream = all_streams; stream; stream = stream->next)
    if (stream->capture && stream->handle.context == context)
      result = capture_invalidate(stream->capture, CUDA_ERROR_STREAM_CAPTURE_UNSUPPORTED);
  return result;
}

static bool binds_caller(const struct capture *capture) {
  if (caller.capture_mode == CU_STREAM_CAPTURE_MODE_RELAXED) return false;
  if (capture->thread_id == driver_thread_id()) return capture->mode != CU_STREAM_CAPTURE_MODE_RELAXED;
  return capture->mode == CU_STREAM_CAPTURE_MODE_GLOBAL && caller.capture_mode == CU_STREAM_CAPTURE_MODE_GLOBAL;
}

CUresult capture_check_unsafe_call(void) {
  CUresult result = CUDA_SUCCESS;
  for (CUstream stream = all_streams; stream; stream = stream->next)
    if (stream->capture && binds_caller(stream->capture))
      result = capture_invalidate(stream->capture, CUDA_ERROR_STREAM_CAPTURE_UNSUPPORTED);
  return result;
}

static struct capture *capture_in_the_way_of(CUstream legacy) {
  for (CUstream stream = all_streams; stream && legacy->kind == STREAM_LEGACY; stream = stream->next)
    if (stream->capture && stream->kind == STREAM_BLOCKING && stream->handle.context == legacy->handle.context)
      return stream->capture;
  return NULL;
}

CUresult capture_check_legacy(CUstream stream) {
  struct capture *capture = capture_in_the_way_of(stream);
  return capture ? capture_invalidate(capture, CUDA_ERROR_STREAM_CAPTURE_IMPLICIT) : CUDA_SUCCESS;
}

/* Takes every stream out of the capture. The graph survives only if the capture was sound and `graph` wants it. */
static CUresult finish(struct capture *capture, CUgraph *graph) {
  CUresult result = capture->invalidated ? CUDA_ERROR_STREAM_CAPTURE_INVALIDATED : CUDA_SUCCESS;
  for (CUstream stream = all_streams; stream; stream = stream->next) {
    if (stream->capture != capture) continue;
    if (!result && stream != capture->origin && stream->unjoined_work) result = CUDA_ERROR_STREAM_CAPTURE_UNJOINED;
    stream->capture = NULL;
    stream->unjoined_work = 0;
  }
  if (graph) *graph = result ? NULL : capture->graph;
  if (result || !graph) handle_destroy(capture->graph, HANDLE_GRAPH);
  free(capture);
  return result;
}

void capture_abandon(CUstream stream) {
  if (!stream->capture) return;
  if (stream->unjoined_work) stream->capture->invalidated = true;
  if (stream->capture->origin == stream) finish(stream->capture, NULL);
  stream->capture = NULL;
}

static CUresult begin(CUstream stream, CUstreamCaptureMode mode) {
  REQUIRE(mode <= CU_STREAM_CAPTURE_MODE_RELAXED);
  TRY(stream_resolve(&stream));
  if (stream->kind == STREAM_LEGACY) return CUDA_ERROR_STREAM_CAPTURE_UNSUPPORTED;
  if (stream->capture) return CUDA_ERROR_ILLEGAL_STATE;
  struct capture *capture = malloc(sizeof *capture);
  CUgraph graph = capture ? graph_create(HANDLE_GRAPH) : NULL;
  if (!graph) {
    free(capture);
    return CUDA_ERROR_OUT_OF_MEMORY;
  }
  *capture = (struct capture){driver_next_id(), stream, mode, driver_thread_id(), false, graph};
  stream->capture = capture;
  return CUDA_SUCCESS;
}

static CUresult end(CUstream stream, CUgraph *graph) {
  TRY(stream_resolve(&stream));
  struct capture *capture = stream->capture;
  if (!capture) return CUDA_ERROR_ILLEGAL_STATE;
  if (capture->origin != stream) return capture_invalidate(capture, CUDA_ERROR_STREAM_CAPTURE_UNMATCHED);
  if (capture->mode != CU_STREAM_CAPTURE_MODE_RELAXED && capture->thread_id != driver_thread_id())
    return CUDA_ERROR_STREAM_CAPTURE_WRONG_THREAD;
  return finish(capture, graph);
}

static CUresult get_status(CUstream stream, CUstreamCaptureStatus *status) {
  REQUIRE(status);
  TRY(stream_resolve(&stream));
  if (capture_in_the_way_of(stream)) return CUDA_ERROR_STREAM_CAPTURE_IMPLICIT;
  *status = stream->capture ? CU_STREAM_CAPTURE_STATUS_ACTIVE : CU_STREAM_CAPTURE_STATUS_NONE;
  if (stream->capture && stream->capture->invalidated) *status = CU_STREAM_CAPTURE_STATUS_INVALIDATED;
  return CUDA_SUCCESS;
}

/* Captured work has no nodes, so there are no dependencies to give. */
static CUresult get_info(CUstream stream, CUstreamCaptureStatus *status, cuuint64_t *id, CUgraph *graph,
                         bool wants_dependencies) {
  TRY(get_status(stream, status));
  if (*status != CU_STREAM_CAPTURE_STATUS_ACTIVE) return CUDA_SUCCESS;
  if (wants_dependencies) return CUDA_ERROR_NOT_SUPPORTED;
  TRY(stream_resolve(&stream));
  if (id) *id = stream->capture->id;
  if (graph) *graph = stream->capture->graph;
  return CUDA_SUCCESS;
}

STREAM_API(cuStreamGetCaptureInfo, _v3, 12030, _ptsz,
           (CUstream stream, CUstreamCaptureStatus *status, cuuint64_t *id, CUgraph *graph, const CUgraphNode **nodes,
            const CUgraphEdgeData **edges, size_t *count),
           get_info(stream, status, id, graph, nodes || edges || count))
STREAM_API(cuStreamBeginCapture, , 10000, _ptsz, (CUstream stream), begin(stream, CU_STREAM_CAPTURE_MODE_GLOBAL))
STREAM_API(cuStreamBeginCapture, _v2, 10010, _ptsz, (CUstream stream, CUstreamCaptureMode mode), begin(stream, mode))
STREAM_API(cuStreamEndCapture, , 10000, _ptsz, (CUstream stream, CUgraph *graph), end(stream, graph))
STREAM_API(cuStreamIsCapturing, , 10000, _ptsz, (CUstream stream, CUstreamCaptureStatus *status),
           get_status(stream, status))

API(cuThreadExchangeStreamCaptureMode, , 10010, (CUstreamCaptureMode * mode)) {
  ENTER();
  REQUIRE(mode && *mode <= CU_STREAM_CAPTURE_MODE_RELAXED);
  CUstreamCaptureMode previous = caller.capture_mode;
  caller.capture_mode = *mode;
  *mode = previous;
  return CUDA_SUCCESS;
}
