// The calls that hand cuMemCreate memory to another process or device. From then on it cannot move.
#include "cuda/driver.h"
#include "hooks/resident.h"
#include "lock/pause.h"
#include "mapped/lifetime.h"
#include "mapped/residency.h"
#include "system/log.h"
#include "system/monitor.h"

// Queued work is kept to about a second, so work that outlasts this is probably waiting for the caller.
#define MAX_PAUSE_MS 5000

#define WAY_OUT "set gpubaton.io/swap: \"false\" on the pod, or GPUBATON_SWAP=0"

static bool is_in_pieces(const Allocation *allocation) { return can_move(allocation) && allocation->piece_count > 1; }
static bool work_may_use(const Allocation *allocation) { return is_in_pieces(allocation) && allocation->has_contents; }

static CUresult explain(EvictionOutcome outcome) {
  if (outcome == EVICTED) return CUDA_SUCCESS;
  if (outcome == INTERRUPTED) {
    log_warning("a large allocation cannot be shared for the first time while a stream is capturing or work does not "
                "end; " WAY_OUT);
    return CUDA_ERROR_NOT_SUPPORTED;
  }
  log_warning("a large allocation cannot be shared, because it could not be copied through host RAM; raise the "
              "container's memory limit, or " WAY_OUT);
  return CUDA_ERROR_OUT_OF_MEMORY;
}

// What is shared must be one allocation of the driver's, as the application believes it to be.
static CUresult join_pieces(Target target) {
  records_lock();
  bool pause = target_find(target, work_may_use);
  EvictionOutcome outcome = EVICTED;
  if (pause) {
    uint64_t deadline = now_ms() + MAX_PAUSE_MS;
    records_unlock();
    if (!pause_begin(deadline)) return explain(INTERRUPTED);
    records_lock();
    if (!pause_await_idle(deadline)) outcome = INTERRUPTED;
  }
  for (Allocation *found; outcome == EVICTED && (found = target_find(target, is_in_pieces));)
    outcome = residency_join(found);
  records_unlock();
  if (pause) pause_end();
  return explain(outcome);
}

static GatePass begin_sharing(Target target) {
  CUresult result = join_pieces(target);
  if (result == CUDA_SUCCESS) return lock_resident(target);
  records_lock();
  return (GatePass){.error = result};
}

static CUresult finish_sharing(Target target, GatePass pass, CUresult result) {
  for (Allocation *found; result == CUDA_SUCCESS && (found = target_find(target, can_move));) allocation_pin(found);
  unlock_resident(pass);
  return result;
}

// Replaces a handle of ours with the driver's. False if it is no longer valid.
static bool translate(CUmemGenericAllocationHandle *handle) {
  if (!is_our_handle(*handle)) return true;
  const Allocation *allocation = allocation_of(*handle);
  if (!allocation || !allocation->references) return false;
  *handle = allocation->pieces[0].handle;
  return true;
}

// These are macros because `call` may be made only between the two steps.
#define RETURN_SHARED(what, call)        \
  Target target = what;                  \
  GatePass pass = begin_sharing(target); \
  return finish_sharing(target, pass, pass.error ? pass.error : (call))
#define RETURN_HANDLE_SHARED(handle, call) \
  RETURN_SHARED(by_handle(handle), translate(&handle) ? (call) : CUDA_ERROR_INVALID_VALUE)

// A type that was not asked for at creation is refused before anything is moved for it.
static bool lacks_type(CUmemGenericAllocationHandle handle, CUmemAllocationHandleType type) {
  records_lock();
  const Allocation *allocation = allocation_of(handle);
  bool lacks = allocation && is_in_pieces(allocation) && !(allocation->properties.requestedHandleTypes & type);
  records_unlock();
  return lacks;
}

CUresult cuMemExportToShareableHandle(void *shareable, CUmemGenericAllocationHandle handle,
                                      CUmemAllocationHandleType type, unsigned long long flags) {
  if (lacks_type(handle, type)) return CUDA_ERROR_INVALID_VALUE;
  RETURN_HANDLE_SHARED(handle, REAL(cuMemExportToShareableHandle)(shareable, handle, type, flags));
}

CUresult cuMemGetHandleForAddressRange(void *shareable, CUdeviceptr address, size_t bytes, CUmemRangeHandleType type,
                                       unsigned long long flags) {
  RETURN_SHARED(by_range(address, bytes), REAL(cuMemGetHandleForAddressRange)(shareable, address, bytes, type, flags));
}

CUresult cuMulticastBindMem(CUmemGenericAllocationHandle group, size_t at, CUmemGenericAllocationHandle handle,
                            size_t offset, size_t bytes, unsigned long long flags) {
  RETURN_HANDLE_SHARED(handle, REAL(cuMulticastBindMem)(group, at, handle, offset, bytes, flags));
}

CUresult cuMulticastBindMem_v2(CUmemGenericAllocationHandle group, CUdevice ordinal, size_t at,
                               CUmemGenericAllocationHandle handle, size_t offset, size_t bytes,
                               unsigned long long flags) {
  RETURN_HANDLE_SHARED(handle, REAL(cuMulticastBindMem_v2)(group, ordinal, at, handle, offset, bytes, flags));
}

CUresult cuMulticastBindAddr(CUmemGenericAllocationHandle group, size_t at, CUdeviceptr address, size_t bytes,
                             unsigned long long flags) {
  RETURN_SHARED(by_range(address, bytes), REAL(cuMulticastBindAddr)(group, at, address, bytes, flags));
}

CUresult cuMulticastBindAddr_v2(CUmemGenericAllocationHandle group, CUdevice ordinal, size_t at, CUdeviceptr address,
                                size_t bytes, unsigned long long flags) {
  RETURN_SHARED(by_range(address, bytes), REAL(cuMulticastBindAddr_v2)(group, ordinal, at, address, bytes, flags));
}

CUresult cuLogicalEndpointBindMem(cuuint32_t endpoint, CUdevice ordinal, cuuint64_t at,
                                  CUmemGenericAllocationHandle handle, cuuint64_t offset, cuuint64_t bytes,
                                  unsigned long long flags) {
  RETURN_HANDLE_SHARED(handle, REAL(cuLogicalEndpointBindMem)(endpoint, ordinal, at, handle, offset, bytes, flags));
}

CUresult cuLogicalEndpointBindAddr(cuuint32_t endpoint, CUdevice ordinal, cuuint64_t at, void *address,
                                   cuuint64_t bytes, unsigned long long flags) {
  RETURN_SHARED(by_range((uintptr_t)address, bytes),
                REAL(cuLogicalEndpointBindAddr)(endpoint, ordinal, at, address, bytes, flags));
}
