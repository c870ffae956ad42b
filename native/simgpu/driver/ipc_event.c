#include "ipc_event.h"

#include <signal.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

#define POLL_MICROSECONDS 500

/* Queued work may outlive the event, so this page is never unmapped. */
struct ipc_event {
  _Atomic uint64_t recorded, reached;
  _Atomic pid_t recorder;
};

struct wait {
  struct ipc_event *event;
  uint64_t record;
};

static CUresult map(struct ipc_event **event, int file) {
  *event = mmap(NULL, sizeof **event, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
  return *event == MAP_FAILED ? CUDA_ERROR_MAP_FAILED : CUDA_SUCCESS;
}

CUresult ipc_event_create(struct ipc_event **event, struct ticket *ticket) {
  TRY(shared_file_create(ticket, TICKET_EVENT, sizeof **event));
  return map(event, ticket->file);
}

CUresult ipc_event_open(struct ipc_event **event, const struct ticket *ticket) {
  int file;
  TRY(shared_file_open(ticket, TICKET_EVENT, &file));
  CUresult result = map(event, file);
  close(file);
  return result;
}

static void reach(const struct work *work) {
  struct ipc_event *event = work->user_data;
  if (event->reached < work->value) event->reached = work->value;
}

CUresult ipc_event_record(struct ipc_event *event, CUstream stream) {
  event->recorder = getpid();
  return stream_submit(stream, &(struct work){.apply = reach, .user_data = event, .value = ++event->recorded});
}

/* The work of a process that has ended will never be reached. */
static bool is_pending(struct wait wait) {
  return wait.event->reached < wait.record && kill(wait.event->recorder, 0) == 0;
}

static void sleep_through(struct wait wait) {
  while (is_pending(wait)) usleep(POLL_MICROSECONDS);
}

static void hold_stream(CUstream stream, CUresult status, void *wait) {
  (void)stream;
  if (!status) sleep_through(*(struct wait *)wait);
  free(wait);
}

CUresult ipc_event_wait_in_stream(struct ipc_event *event, CUstream stream) {
  struct wait *wait = malloc(sizeof *wait);
  if (!wait) return CUDA_ERROR_OUT_OF_MEMORY;
  *wait = (struct wait){event, event->recorded};
  CUresult result = stream_submit(stream, &(struct work){.callback = hold_stream, .user_data = wait});
  if (result) free(wait);
  return result;
}

CUresult ipc_event_await(struct ipc_event *event, bool block) {
  struct wait wait = {event, event->recorded};
  if (!block) return is_pending(wait) ? CUDA_ERROR_NOT_READY : CUDA_SUCCESS;
  driver_unlock();
  sleep_through(wait);
  driver_lock();
  return CUDA_SUCCESS;
}
