// The library's life in a process: its two threads, fork and exit.
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/prctl.h>
#include <time.h>

#include "cuda/captures.h"
#include "cuda/contexts.h"
#include "cuda/devices.h"
#include "lock/drain.h"
#include "lock/eviction.h"
#include "lock/gate.h"
#include "lock/pace.h"
#include "lock/restoring.h"
#include "lock/turn.h"
#include "lock/unblocking.h"
#include "mapped/residency.h"
#include "memory/accounting.h"
#include "memory/blocks.h"
#include "memory/deferred.h"
#include "memory/prefetch.h"
#include "session/reader.h"
#include "system/lifecycle.h"
#include "system/log.h"
#include "system/monitor.h"
#include "upcalls.h"

#define EXIT_WAIT_MS 1000

// What pthread_atfork calls in glibc. Weak, because a missing symbol would stop every musl program from starting.
extern int __register_atfork(void (*prepare)(void), void (*parent)(void), void (*child)(void), void *dso)
    __attribute__((weak));

// The child has neither our threads nor the parent's GPU memory, and must not keep the parent's connection open.
static void reset_in_child(void) {
  threads_set_state(THREADS_NOT_STARTED);
  monitor_reset();
  reader_reset();
  turn_reset();
  pace_reset();
  gate_reset();
  drain_reset();
  unblocking_reset();
  eviction_reset();
  restoring_reset();
  residency_reset();
  records_reset();
  captures_reset();
  deferred_reset();
  prefetch_reset();
  blocks_reset();
  accounting_reset();
  contexts_reset();
  devices_reset();
  monitor_leave();
}

// Keeps the drain thread out of the driver during teardown. It takes no lock: exit may come from a signal handler.
static void stop_draining(void) {
  process_set_exiting();
  for (uint64_t deadline = now_ms() + EXIT_WAIT_MS; drain_in_driver() && now_ms() < deadline;)
    nanosleep(&(struct timespec){.tv_nsec = 1000000}, NULL);
}

static void *run_reader(void *name) {
  prctl(PR_SET_NAME, name);
  reader_serve();
}

static void *run_drainer(void *name) {
  prctl(PR_SET_NAME, name);
  drain_serve();
}

static int start_thread(void *(*run)(void *), char *name) {
  sigset_t all, previous;
  sigfillset(&all);
  pthread_sigmask(SIG_SETMASK, &all, &previous);
  pthread_t thread;
  int error = pthread_create(&thread, NULL, run, name);
  pthread_sigmask(SIG_SETMASK, &previous, NULL);
  return error ? error : pthread_detach(thread);
}

void session_start(void) {
  static bool handlers_registered;
  if (threads_state() != THREADS_NOT_STARTED) return;
  if (!handlers_registered) {
    handlers_registered = true;
    if (__register_atfork) __register_atfork(monitor_enter, monitor_leave, reset_in_child, NULL);
    atexit(stop_draining);
  }
  // The drainer comes first, so that a process never takes a turn that it cannot give back.
  int error = start_thread(run_drainer, "gpubaton-drain");
  if (!error) error = start_thread(run_reader, "gpubaton-socket");
  threads_set_state(error ? THREADS_FAILED : THREADS_RUNNING);
  if (error) log_warning("cannot start a thread (%s); running unscheduled", strerror(error));
}
