/* Carries out one piece of work, on its stream's thread. */
#include "machine/engine.h"
#include "mapping.h"
#include "queue.h"

#define SPIN_REAL_SECONDS 1e-3

/* From the start of the first row to the end of the last. */
static size_t extent_of(const struct work *work, struct span span) {
  size_t extent;
  bool overflows = __builtin_mul_overflow(work->height - 1, span.pitch, &extent) ||
                   __builtin_add_overflow(extent, work->width, &extent);
  return overflows ? SIZE_MAX : extent;
}

static bool can_use(const struct work *work, struct span span, struct use use) {
  if (!span.tracked) return true;
  size_t extent = extent_of(work, span);
  return mapping_at(span.address) ? mappings_allow(span.address, extent, use)
                                  : allocation_holding(span.address, extent) != NULL;
}

static bool has_had_its_memory(const struct work *work, CUcontext context, uint64_t since) {
  bool is_copy = work->from.address;
  struct use reading = {context->device, CU_MEM_ACCESS_FLAGS_PROT_READ, is_copy, since};
  struct use writing = {context->device, CU_MEM_ACCESS_FLAGS_PROT_READWRITE, is_copy, since};
  for (const struct touch *touch = work->touches; touch < work->touches + work->touch_count; touch++)
    if (touch->needs_mapping && !mappings_allow(touch->address, 1, reading)) return false;
  return can_use(work, work->to, writing) && can_use(work, work->from, reading);
}

bool work_is_in_bounds(const struct work *work, CUcontext context) {
  return has_had_its_memory(work, context, driver_next_id());
}

/* Fills `ranges` with the managed blocks that the work uses, and gives their number. */
static unsigned blocks_to_page_in(const struct work *work, struct device *device, struct block_range *ranges) {
  struct touch spans[] = {{work->from.address, work->from.tracked ? extent_of(work, work->from) : 0, false},
                          {work->to.address, work->to.tracked ? extent_of(work, work->to) : 0, false}};
  const struct touch *touches = work->touch_count ? work->touches : spans;
  unsigned count = 0;
  for (unsigned i = 0; i < (work->touch_count ? work->touch_count : 2); i++) {
    struct allocation *allocation = touches[i].size ? allocation_holding(touches[i].address, touches[i].size) : NULL;
    if (!allocation || allocation->kind != MEMORY_MANAGED) continue;
    allocation_move_to(allocation, device);
    ranges[count++] = blocks_covering(touches[i].address, touches[i].size);
  }
  return count;
}

/* Memory can be freed while work on it waits or runs, so this is asked both before and after. */
static bool may_proceed(const struct work *work, CUcontext context, uint64_t began) {
  if (!context_status(context) && !has_had_its_memory(work, context, began))
    context->sticky_error = CUDA_ERROR_ILLEGAL_ADDRESS;
  return !context_status(context);
}

/* A job of the engine sweeps two ranges, so work with more runs as several jobs, one after the other. */
static double run_jobs(const struct work *work, struct gpu *gpu, const struct block_range *ranges, unsigned count) {
  size_t jobs = count ? (count + 1) / 2 : 1;
  double time = work->ready_at;
  for (size_t i = 0; i < jobs; i++)
    time = engine_run(gpu, &(struct job){.id = work->id,
                                         .seat = driver_seat,
                                         .is_kernel = work->is_kernel && i + 1 == jobs,
                                         .is_prefetch = work->prefetch_to,
                                         .copied = work->copied,
                                         .ready_at = time,
                                         .seconds = work->seconds / (double)jobs,
                                         .ranges = {ranges[2 * i], ranges[2 * i + 1]}});
  return time;
}

/* Each look costs a real wake-up, so a fast machine spins for longer between two. */
static double spin(const struct work *work, struct gpu *gpu, double from) {
  double seconds = SPIN_REAL_SECONDS * machine->speed;
  driver_unlock();
  double until =
      engine_run(gpu, &(struct job){.id = work->id, .seat = driver_seat, .ready_at = from, .seconds = seconds});
  driver_lock();
  return until;
}

static double spend_gpu_time(const struct work *work, CUcontext context, uint64_t began) {
  if (!may_proceed(work, context, began)) return machine_now();
  struct device *device = work->prefetch_to ? work->prefetch_to : context->device;
  struct block_range ranges[MAX_TOUCHES] = {0};
  unsigned count = blocks_to_page_in(work, device, ranges);
  context->on_engine = true;
  driver_unlock();
  double ended_at = run_jobs(work, device->gpu, ranges, count);
  driver_lock();
  while (work->spins && may_proceed(work, context, began) && work->spins(work))
    ended_at = spin(work, device->gpu, ended_at);
  context->on_engine = false;
  return ended_at;
}

static double call_host(const struct work *work, CUresult status) {
  driver_unlock();
  if (work->callback) work->callback(work->callback_stream, status, work->user_data);
  if (work->host_function && !status) work->host_function(work->user_data);
  driver_lock();
  return machine_now();
}

double work_run(const struct work *work, CUcontext context) {
  if (work->callback || work->host_function) return call_host(work, context_status(context));
  /* A context has one job on the engine at a time. */
  while (work->seconds > 0 && context->on_engine) driver_wait();
  uint64_t began = driver_next_id();
  double ended_at = work->seconds > 0 ? spend_gpu_time(work, context, began) : work->ready_at;
  if (may_proceed(work, context, began) && work->apply) work->apply(work);
  return ended_at;
}
