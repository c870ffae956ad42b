// A capture begins with the lock held and no sync of ours under way, and both stay so until it ends.
#include "cuda/captures.h"
#include "cuda/driver.h"
#include "lock/drain.h"
#include "lock/gate.h"
#include "lock/turn.h"
#include "lock/waiting.h"
#include "memory/deferred.h"
#include "system/monitor.h"

static CUresult record_capture(Stream stream, GatePass pass) {
  CUresult result = pass.error;
  monitor_enter();
  // Threads whose captures overlap could otherwise put a yield off for ever.
  if (!result && pass.entered && turn_ending() && captures_open() && !captures_begun_by(stream.thread))
    result = wait_for_next_turn();
  if (!result && !captures_add(stream)) result = CUDA_ERROR_OUT_OF_MEMORY;
  if (!result) turn_update_gate();
  drain_await_sync();
  monitor_leave();
  return result;
}

static void forget_capture(Stream stream) {
  monitor_enter();
  if (captures_remove(stream)) turn_on_capture_end();
  monitor_leave();
}

// An error may mean that the capture ended in failure, or that it goes on because this was not the thread to end it.
static CUresult ended(CUresult result, Stream stream) {
  CUstreamCaptureStatus status = CU_STREAM_CAPTURE_STATUS_NONE;
  if (result != CUDA_SUCCESS) REAL(cuStreamIsCapturing)(stream.handle, &status);
  if (status == CU_STREAM_CAPTURE_STATUS_NONE) forget_capture(stream);
  return result;
}

#define BEGIN(stream, call)                                         \
  GatePass pass = gate_enter();                                     \
  Stream captured = stream;                                         \
  CUresult refusal = record_capture(captured, pass);                \
  CUresult result = refusal ? refusal : call;                       \
  if (!refusal && result != CUDA_SUCCESS) forget_capture(captured); \
  gate_leave(pass);                                                 \
  return result

#define DEFINE_HOOKS(suffix, identify)                                                                               \
  CUresult cuStreamBeginCapture##suffix(CUstream stream) {                                                           \
    BEGIN(identify(stream), REAL(cuStreamBeginCapture##suffix)(stream));                                             \
  }                                                                                                                  \
  CUresult cuStreamBeginCapture_v2##suffix(CUstream stream, CUstreamCaptureMode mode) {                              \
    BEGIN(identify(stream), REAL(cuStreamBeginCapture_v2##suffix)(stream, mode));                                    \
  }                                                                                                                  \
  CUresult cuStreamBeginCaptureToGraph##suffix(CUstream stream, CUgraph graph, const void *nodes, const void *edges, \
                                               size_t count, CUstreamCaptureMode mode) {                             \
    BEGIN(identify(stream), REAL(cuStreamBeginCaptureToGraph##suffix)(stream, graph, nodes, edges, count, mode));    \
  }                                                                                                                  \
  CUresult cuStreamBeginRecaptureToGraph##suffix(CUstream stream, CUstreamCaptureMode mode, CUgraph graph,           \
                                                 const void *callback, void *data) {                                 \
    BEGIN(identify(stream), REAL(cuStreamBeginRecaptureToGraph##suffix)(stream, mode, graph, callback, data));       \
  }                                                                                                                  \
  CUresult cuStreamBeginCaptureToCig##suffix(CUstream stream, const void *parameters) {                              \
    BEGIN(identify(stream), REAL(cuStreamBeginCaptureToCig##suffix)(stream, parameters));                            \
  }                                                                                                                  \
  CUresult cuStreamEndCapture##suffix(CUstream stream, CUgraph *graph) {                                             \
    CUresult result = REAL(cuStreamEndCapture##suffix)(stream, graph);                                               \
    return ended(result, identify(stream));                                                                          \
  }                                                                                                                  \
  CUresult cuStreamEndCaptureToCig##suffix(CUstream stream) {                                                        \
    CUresult result = REAL(cuStreamEndCaptureToCig##suffix)(stream);                                                 \
    return ended(result, identify(stream));                                                                          \
  }

DEFINE_HOOKS(, legacy_stream)
DEFINE_HOOKS(_ptsz, per_thread_stream)

// Destroying a stream abandons its capture.
static CUresult destroy_stream(cuStreamDestroy_fn call, CUstream handle) {
  monitor_enter();
  deferred_forget_stream(handle);
  monitor_leave();
  CUresult result = call(handle);
  if (result == CUDA_SUCCESS) forget_capture((Stream){.handle = handle});
  return result;
}

CUresult cuStreamDestroy(CUstream handle) { return destroy_stream(REAL(cuStreamDestroy), handle); }
CUresult cuStreamDestroy_v2(CUstream handle) { return destroy_stream(REAL(cuStreamDestroy_v2), handle); }
