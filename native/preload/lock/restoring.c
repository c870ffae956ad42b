#include "lock/restoring.h"

#include "lock/turn.h"
#include "mapped/residency.h"
#include "memory/accounting.h"
#include "system/lifecycle.h"
#include "system/log.h"
#include "system/monitor.h"
#include "system/numbers.h"

// One run of failures, which the next success ends.
static struct Failures {
  uint64_t since;
  bool wait_explained, error_explained;
} failures;

CUresult restore_evicted(void) {
  if (residency_complete()) {
    // The application may have freed what could not return.
    restoring_reset();
    return CUDA_SUCCESS;
  }
  monitor_leave();
  records_lock();
  CUresult result = residency_restore();
  records_unlock();
  monitor_enter();
  if (result == CUDA_SUCCESS) restoring_reset();
  accounting_report_evictions();
  turn_update_gate();
  return result;
}

static void explain_error(CUresult failure) {
  if (failure == CUDA_ERROR_OUT_OF_MEMORY)
    log_warning("out of memory: swapped-out memory cannot return, because memory that cannot move fills the GPU; work "
                "fails until there is room, and no data is lost (gpubaton top shows who has it)");
  else
    log_warning("swapped-out memory cannot return to the GPU: the driver gives error %d; work fails until it can, and "
                "no data is lost",
                (int)failure);
}

bool restore_worth_retrying(CUresult failure) {
  if (!failures.since) failures.since = now_ms();
  bool retry = failure == CUDA_ERROR_OUT_OF_MEMORY && !process_exiting() &&
               now_ms() < plus(failures.since, config()->restore_wait_ms);
  if (retry && !failures.wait_explained)
    log_warning("waiting for room: swapped-out memory cannot return while memory that cannot move fills the GPU "
                "(gpubaton top shows who has it)");
  if (!retry && !failures.error_explained) explain_error(failure);
  *(retry ? &failures.wait_explained : &failures.error_explained) = true;
  return retry;
}

void restoring_reset(void) { failures = (struct Failures){0}; }
