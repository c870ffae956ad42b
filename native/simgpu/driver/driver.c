/* Initialisation, the lock, and fork. */
#include "driver.h"

#include <pthread.h>

#include "machine/holdings.h"

_Thread_local struct caller caller;
unsigned driver_seat;

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t changed = PTHREAD_COND_INITIALIZER;
static _Atomic bool initialised;
static bool forked;

void driver_lock(void) { pthread_mutex_lock(&mutex); }
void driver_unlock(void) { pthread_mutex_unlock(&mutex); }
void driver_wait(void) { pthread_cond_wait(&changed, &mutex); }
void driver_wake_all(void) { pthread_cond_broadcast(&changed); }

uint64_t driver_next_id(void) {
  static uint64_t last;
  return ++last;
}

uint64_t driver_thread_id(void) {
  static _Thread_local uint64_t id;
  return id ? id : (id = driver_next_id());
}

CUresult driver_enter(void) {
  if (!initialised || forked) return CUDA_ERROR_NOT_INITIALIZED;
  if (caller.is_worker) return CUDA_ERROR_NOT_PERMITTED;
  driver_lock();
  caller.default_stream = CU_STREAM_LEGACY;
  return CUDA_SUCCESS;
}

void driver_leave(const CUresult *entered) {
  if (*entered == CUDA_SUCCESS) driver_unlock();
}

/* As with the real driver, CUDA is lost for good to the child of a process that had initialised it. */
static void after_fork(void) { forked = true; }

static CUresult initialise(void) {
  TRY(devices_discover());
  int seat = machine_claim_seat();
  if (seat < 0) return CUDA_ERROR_OUT_OF_MEMORY;
  driver_seat = (unsigned)seat;
  holdings_clear_everywhere(driver_seat);
  pthread_atfork(NULL, NULL, after_fork);
  initialised = true;
  return CUDA_SUCCESS;
}

API(cuInit, , 2000, (unsigned flags)) {
  if (forked) return CUDA_ERROR_NOT_INITIALIZED;
  REQUIRE(flags == 0);
  driver_lock();
  CUresult result = initialised ? CUDA_SUCCESS : initialise();
  driver_unlock();
  return result;
}

API(cuDriverGetVersion, , 2020, (int *version)) {
  REQUIRE(version);
  *version = DRIVER_CUDA_VERSION;
  return CUDA_SUCCESS;
}
