#include "hooks/resident.h"

#include "system/numbers.h"

Target by_handle(CUmemGenericAllocationHandle handle) { return (Target){.handle = handle}; }
Target by_range(CUdeviceptr address, uint64_t bytes) { return (Target){.start = address, .end = plus(address, bytes)}; }

Allocation *target_find(Target target, bool (*test)(const Allocation *allocation)) {
  Allocation *named = target.handle ? allocation_of(target.handle) : NULL;
  if (named && named->references && test(named)) return named;
  FOR_EACH_MAPPING(mapping, target.start, target.end) {
    if (test(mapping->allocation)) return mapping->allocation;
  }
  return NULL;
}

GatePass lock_resident(Target target) {
  GatePass pass = {0};
  records_lock();
  // Once is enough, unless another thread has just joined the pieces of an allocation without contents.
  while (pass.error == CUDA_SUCCESS && target_find(target, is_evicted)) {
    unlock_resident(pass);
    pass = gate_enter_for_room();
    if (!pass.entered) pass.error = CUDA_ERROR_ILLEGAL_STATE;
    records_lock();
  }
  return pass;
}

void unlock_resident(GatePass pass) {
  records_unlock();
  gate_leave(pass);
}
