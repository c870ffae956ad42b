#include "holdings.h"

#include "clients.h"
#include "residency.h"

void holdings_recount(struct ledger *ledger) {
  ledger->unswappable_bytes = 0;
  for (unsigned seat = 0; seat < MAX_PROCESSES; seat++)
    ledger->unswappable_bytes += ledger->holdings[seat].unswappable_bytes;
}

void holdings_clear(struct ledger *ledger, unsigned seat) {
  if (!ledger->seat_in_use[seat]) return;
  for (unsigned i = 0; i < ledger->slot_count; i++)
    if (ledger->slots[i].job.seat == seat) ledger->slots[i].state = SLOT_FREE;
  residency_drop_all(ledger, seat);
  ledger->holdings[seat] = (struct holding){0};
  holdings_recount(ledger);
  ledger->seat_in_use[seat] = false;
}

void holdings_clear_everywhere(unsigned seat) {
  struct gpu *gpus[MAX_GPUS];
  client_begin_reading(CLIENT_CUDA);
  for (int i = 0, count = machine_gpus(gpus); i < count; i++) {
    WITH_LEDGER(gpus[i], ledger) { holdings_clear(ledger, seat); }
  }
  client_end_reading(CLIENT_CUDA);
}

void holdings_reap(struct ledger *ledger) {
  for (unsigned seat = 0; seat < MAX_PROCESSES; seat++)
    if (ledger->seat_in_use[seat] && !machine_seat_is_held(seat)) holdings_clear(ledger, seat);
  ledger->reaped_at = machine_now();
}

static uint64_t total_with(const struct ledger *ledger, unsigned seat, struct holding holding) {
  return ledger->unswappable_bytes - ledger->holdings[seat].unswappable_bytes + holding.unswappable_bytes;
}

static bool admits_context(const struct gpu *gpu, struct ledger *ledger) {
  nvmlComputeMode_t mode = gpu_whole(gpu)->compute_mode;
  if (mode != NVML_COMPUTEMODE_EXCLUSIVE_PROCESS) return mode == NVML_COMPUTEMODE_DEFAULT;
  holdings_reap(ledger);
  for (unsigned seat = 0; seat < MAX_PROCESSES; seat++)
    if (ledger->holdings[seat].contexts) return false;
  return true;
}

enum holding_result holdings_set(struct gpu *gpu, unsigned seat, struct holding holding) {
  enum holding_result result = HOLDING_SET;
  WITH_LEDGER(gpu, ledger) {
    result = HOLDING_BARRED_BY_COMPUTE_MODE;
    if (holding.contexts > ledger->holdings[seat].contexts && !admits_context(gpu, ledger)) continue;
    /* The dead go first, before anything is refused or evicted for their sake. */
    if (total_with(ledger, seat, holding) + ledger->resident_blocks * BLOCK_BYTES > ledger->memory)
      holdings_reap(ledger);
    uint64_t total = total_with(ledger, seat, holding);
    result = total <= ledger->memory || total <= ledger->unswappable_bytes ? HOLDING_SET : HOLDING_NO_ROOM;
    if (result != HOLDING_SET) continue;
    ledger->seat_in_use[seat] = true;
    ledger->holdings[seat] = holding;
    ledger->unswappable_bytes = total;
    residency_trim(ledger);
  }
  return result;
}
