// The driver's work calls take only integers, pointers and small structs of integers. On x86_64 and aarch64 each of
// those travels in whole words, in registers and then on the stack, which the caller cleans up. So a function that
// passes on more words than any call has is right for every one of them; the surplus is read and ignored.
#include "lookup/forwarders.h"

#include "cuda/driver.h"
#include "lock/gate.h"
#include "system/log.h"

#define FOUR(F, prefix) F(prefix##0), F(prefix##1), F(prefix##2), F(prefix##3)
#define SIXTEEN(F) FOUR(F, a), FOUR(F, b), FOUR(F, c), FOUR(F, d)
#define PARAMETER(name) uintptr_t name
#define ARGUMENT(name) name

typedef CUresult (*Forwarder)(SIXTEEN(PARAMETER));

// Three octal digits number the slots.
#define SLOTS_8(F, n) F(n##0) F(n##1) F(n##2) F(n##3) F(n##4) F(n##5) F(n##6) F(n##7)
#define SLOTS_32(F, a, b, c, d) SLOTS_8(F, a) SLOTS_8(F, b) SLOTS_8(F, c) SLOTS_8(F, d)
#define SLOTS_64(F, n) SLOTS_32(F, n##0, n##1, n##2, n##3) SLOTS_32(F, n##4, n##5, n##6, n##7)
#define SLOTS(F) SLOTS_64(F, 00) SLOTS_64(F, 01) SLOTS_64(F, 02)
#define SLOT_COUNT (3 * 64)

static _Atomic(void *) targets[SLOT_COUNT];

__attribute__((noinline)) static CUresult forward(SIXTEEN(PARAMETER), int slot) {
  GatePass pass = gate_enter();
  CUresult result = pass.error ? pass.error : ((Forwarder)atomic_load(&targets[slot]))(SIXTEEN(ARGUMENT));
  gate_leave(pass);
  return result;
}

#define DEFINE(slot) \
  static CUresult forward_##slot(SIXTEEN(PARAMETER)) { return forward(SIXTEEN(ARGUMENT), slot); }
SLOTS(DEFINE)

#define LIST(slot) forward_##slot,
static const Forwarder forwarders[SLOT_COUNT] = {SLOTS(LIST)};

void *forwarder_to(void *target, const char *name) {
  for (int slot = 0; slot < SLOT_COUNT; slot++) {
    void *taken = NULL;
    if (atomic_compare_exchange_strong(&targets[slot], &taken, target) || taken == target)
      return (void *)forwarders[slot];
  }
  log_warning("%s will not wait for the lock: this driver has too many unknown calls; upgrade gpubaton", name);
  return target;
}
