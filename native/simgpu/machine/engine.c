#include "engine.h"

#include "holdings.h"
#include "residency.h"

#define REAP_EVERY_REAL_SECONDS 0.005
#define UTILIZATION_PERIOD_SECONDS 1.0

static uint64_t blocks_of(const struct job *job) { return job->ranges[0].count + job->ranges[1].count; }

static double seconds_a_block(const struct job *job) {
  return blocks_of(job) ? job->seconds / (double)blocks_of(job) : 0;
}

static uint64_t nth_backwards(uint64_t count, uint64_t piece, uint64_t n) {
  uint64_t start = (count - 1 - n) / piece * piece, end = start + piece < count ? start + piece : count;
  return start + n - (count - end);
}

static uint64_t nth_block(const struct job *job, uint64_t n) {
  if (job->backwards_by) n = nth_backwards(blocks_of(job), job->backwards_by, n);
  const struct block_range *ranges = job->ranges;
  return n < ranges[0].count ? ranges[0].first + n : ranges[1].first + n - ranges[0].count;
}

static void run_slice(struct gpu_state *state, struct job_slot *slot) {
  const struct job *job = &slot->job;
  double left = TIME_SLICE_SECONDS;
  while (left > 0 && slot->seconds_to_next_block <= left) {
    left -= slot->seconds_to_next_block;
    if (slot->blocks_done >= blocks_of(job)) {
      slot->state = SLOT_FINISHED;
      state->counters.kernels += job->is_kernel;
      state->counters.copied.to_gpu += job->copied.to_gpu;
      state->counters.copied.to_host += job->copied.to_host;
      break;
    }
    left -= residency_touch(state, job->seat, nth_block(job, slot->blocks_done++), job->is_prefetch);
    slot->seconds_to_next_block = seconds_a_block(job);
  }
  if (slot->state == SLOT_RUNNING && left > 0) {
    slot->seconds_to_next_block -= left;
    left = 0;
  }
  state->clock += TIME_SLICE_SECONDS - left;
  state->counters.busy_seconds += TIME_SLICE_SECONDS - left;
  slot->finished_at = state->clock;
}

/* The next in turn among the jobs that are ready; if none is, the one that will be first. */
static struct job_slot *next_job(struct gpu_state *state) {
  struct job_slot *earliest = NULL;
  for (unsigned step = 1; step <= state->slot_count; step++) {
    struct job_slot *slot = &state->slots[(state->last_slot + step) % state->slot_count];
    if (slot->state != SLOT_RUNNING) continue;
    if (slot->job.ready_at <= state->clock) return slot;
    if (!earliest || slot->job.ready_at < earliest->job.ready_at) earliest = slot;
  }
  return earliest;
}

struct job_slot *engine_step(struct gpu_state *state, double now) {
  struct job_slot *slot = state->clock <= now ? next_job(state) : NULL;
  if (!slot) return NULL;
  const struct job_slot *last = &state->slots[state->last_slot];
  if (slot != last && last->state == SLOT_RUNNING && last->finished_at == state->clock) state->counters.preemptions++;
  if (state->clock < slot->job.ready_at) state->clock = slot->job.ready_at;
  state->last_slot = (unsigned)(slot - state->slots);
  run_slice(state, slot);
  return slot;
}

static void advance(struct gpu_state *state, double now) {
  if (now - state->reaped_at > REAP_EVERY_REAL_SECONDS * machine->speed) holdings_reap(state);
  while (engine_step(state, now)) continue;
}

struct job_slot *engine_slot_for(struct gpu_state *state, const struct job *job) {
  struct job_slot *vacant = NULL;
  for (struct job_slot *slot = state->slots; slot < state->slots + state->slot_count; slot++) {
    if (slot->state == SLOT_FREE) vacant = slot;
    if (slot->state != SLOT_FREE && slot->job.seat == job->seat && slot->job.id == job->id) return slot;
  }
  if (!vacant && state->slot_count == MAX_JOBS) return NULL;
  if (!vacant) vacant = &state->slots[state->slot_count++];
  *vacant = (struct job_slot){.job = *job, .seconds_to_next_block = blocks_of(job) ? 0 : job->seconds};
  atomic_signal_fence(memory_order_release);
  vacant->state = SLOT_RUNNING;
  return vacant;
}

static double earliest_end(const struct gpu_state *state, const struct job_slot *slot) {
  if (slot->state == SLOT_FINISHED) return slot->finished_at;
  double blocks_left = (double)(blocks_of(&slot->job) - slot->blocks_done);
  return state->clock + slot->seconds_to_next_block + blocks_left * seconds_a_block(&slot->job);
}

static bool others_run(const struct gpu_state *state, unsigned seat) {
  for (const struct job_slot *slot = state->slots; slot < state->slots + state->slot_count; slot++)
    if (slot->state == SLOT_RUNNING && slot->job.seat != seat) return true;
  return false;
}

double engine_run(struct gpu *gpu, const struct job *job) {
  bool is_new = true;
  for (unsigned health = gpu->health_changes;;) {
    bool over = false;
    double end = 0;
    WITH_GPU_STATE(gpu, state) {
      double now = end = machine_now();
      /* New work must not take turns with that of a process that has only just died. */
      if (is_new && others_run(state, job->seat)) holdings_reap(state);
      is_new = false;
      struct job_slot *slot = engine_slot_for(state, job);
      advance(state, now);
      if (slot) end = earliest_end(state, slot);
      over = slot && (slot->state == SLOT_FINISHED || gpu->health_changes != health);
      if (over) slot->state = SLOT_FREE;
    }
    if (!over) {
      machine_sleep_until(end);
      continue;
    }
    while (gpu->health_changes == health && machine_now() < end) machine_sleep_until(end);
    return end;
  }
}

static void sample_utilization(struct gpu_state *state, double now) {
  double period = now - state->sampled_at;
  if (period < UTILIZATION_PERIOD_SECONDS) return;
  double share = (state->counters.busy_seconds - state->busy_when_sampled) / period;
  state->utilization = share < 1 ? (unsigned)(share * 100 + 0.5) : 100;
  state->sampled_at = now;
  state->busy_when_sampled = state->counters.busy_seconds;
}

struct gpu_report engine_report(struct gpu *gpu) {
  struct gpu_report report = {0};
  WITH_GPU_STATE(gpu, state) {
    double now = machine_now();
    holdings_reap(state);
    advance(state, now);
    sample_utilization(state, now);
    report = (struct gpu_report){.counters = state->counters,
                                 .unswappable_bytes = state->unswappable_bytes,
                                 .resident_bytes = state->resident_blocks * BLOCK_BYTES,
                                 .utilization = state->utilization};
    for (unsigned seat = 0; seat < MAX_PROCESSES; seat++) report.contexts += state->holdings[seat].contexts;
  }
  uint64_t used = report.unswappable_bytes + report.resident_bytes;
  report.free_bytes = used < gpu->memory ? gpu->memory - used : 0;
  return report;
}
