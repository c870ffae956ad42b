#include "cuda/sleeping_wait.h"

#include <pthread.h>
#include <time.h>

#include "cuda/driver.h"
#include "system/lifecycle.h"
#include "system/monitor.h"

#define POLL_NS 1000000

// Each wait has an event of its own, so that none outlives its context or is inherited by a fork.
static CUresult sleep_on_event(CUcontext current) {
  CUevent event;
  CUresult result = REAL(cuEventCreate)(&event, CU_EVENT_BLOCKING_SYNC | CU_EVENT_DISABLE_TIMING);
  if (result != CUDA_SUCCESS) return result;
  result = REAL(cuCtxRecordEvent)(current, event);
  if (result == CUDA_SUCCESS) result = REAL(cuEventSynchronize)(event);
  // At exit, contexts end without waiting for us, and take their events along.
  if (!process_exiting()) REAL(cuEventDestroy_v2)(event);
  return result;
}

// cuCtxRecordEvent came with CUDA 12.5. After any failure the plain call decides, since the work may still be running.
CUresult sleep_until_idle(CUcontext current) {
  if (driver_exports[ENTRY_cuCtxRecordEvent] && sleep_on_event(current) == CUDA_SUCCESS) return CUDA_SUCCESS;
  return process_exiting() ? CUDA_ERROR_DEINITIALIZED : REAL(cuCtxSynchronize)();
}

static bool poll_until_idle(CUcontext current, uint64_t deadline) {
  CUevent event;
  if (!driver_exports[ENTRY_cuCtxRecordEvent] || REAL(cuEventCreate)(&event, CU_EVENT_DISABLE_TIMING) != CUDA_SUCCESS)
    return sleep_until_idle(current) == CUDA_SUCCESS;
  CUresult result = REAL(cuCtxRecordEvent)(current, event);
  if (result == CUDA_SUCCESS)
    while ((result = REAL(cuEventQuery)(event)) == CUDA_ERROR_NOT_READY && now_ms() < deadline)
      nanosleep(&(struct timespec){.tv_nsec = POLL_NS}, NULL);
  REAL(cuEventDestroy_v2)(event);
  return result == CUDA_SUCCESS;
}

// The caller may be a thread of the application's, and has state to undo after the wait.
bool becomes_idle_by(CUcontext current, uint64_t deadline) {
  int cancel_state;
  pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
  bool idle = poll_until_idle(current, deadline);
  pthread_setcancelstate(cancel_state, NULL);
  return idle;
}
