#include "mapped/copier.h"

#include <sys/mman.h>

#include "cuda/driver.h"
#include "cuda/sleeping_wait.h"
#include "system/monitor.h"

void copier_finish(Copier *copier) {
  if (!copier->device) return;
  REAL(cuCtxSetCurrent)(copier->previous);
  if (copier->retained) REAL(cuDevicePrimaryCtxRelease_v2)(copier->device->ordinal);
  *copier = (Copier){0};
}

// The oldest, as it is usually the primary. No context ends while the records are locked.
static CUcontext context_on(const Device *device) {
  CUcontext oldest = NULL;
  monitor_enter();
  for (const Context *context = contexts_all(); context; context = context->next)
    if (context->place.device == device) oldest = context->handle;
  monitor_leave();
  return oldest;
}

// This memory outlives contexts, and a peer GPU can fill it, so its own GPU may have none.
static CUresult enter_context(Copier *copier, const Device *device) {
  if (copier->device == device) return CUDA_SUCCESS;
  copier_finish(copier);
  CUcontext context = context_on(device), previous = NULL;
  bool retain = !context;
  CUresult result = REAL(cuCtxGetCurrent)(&previous);
  if (result == CUDA_SUCCESS && retain) result = REAL(cuDevicePrimaryCtxRetain)(&context, device->ordinal);
  if (result != CUDA_SUCCESS) return result;
  *copier = (Copier){device, context, previous, retain};
  return REAL(cuCtxSetCurrent)(context);
}

typedef enum { TO_HOST, TO_DEVICE } Direction;

static CUresult transfer(const Copier *copier, CUdeviceptr window, char *host, uint64_t bytes, Direction direction) {
  CUmemAccessDesc access = {{CU_MEM_LOCATION_TYPE_DEVICE, copier->device->ordinal}, CU_MEM_ACCESS_FLAGS_PROT_READWRITE};
  CUresult result = REAL(cuMemSetAccess)(window, bytes, &access, 1);
  if (result != CUDA_SUCCESS) return result;
  if (direction == TO_HOST) return REAL(cuMemcpyDtoH_v2)(host, window, bytes);
  // A copy from pageable memory may return before its last bytes have arrived.
  result = REAL(cuMemcpyHtoD_v2)(window, host, bytes);
  return result == CUDA_SUCCESS ? sleep_until_idle(copier->context) : result;
}

// The copy goes through a mapping of our own, since the application's may be absent, partial or read-only.
static CUresult copy(Copier *copier, const Allocation *allocation, const Piece *piece, Direction direction) {
  CUdeviceptr window;
  CUresult result = enter_context(copier, allocation->charge->place.device);
  if (result == CUDA_SUCCESS) result = REAL(cuMemAddressReserve)(&window, piece->bytes, 0, 0, 0);
  if (result != CUDA_SUCCESS) return result;
  result = REAL(cuMemMap)(window, piece->bytes, 0, piece->handle, 0);
  if (result == CUDA_SUCCESS) {
    result = transfer(copier, window, allocation->saved + piece->offset, piece->bytes, direction);
    REAL(cuMemUnmap)(window, piece->bytes);
  }
  REAL(cuMemAddressFree)(window, piece->bytes);
  return result;
}

// The pages take RAM only once they are written. A forked child has no use for them, and would keep them alive.
static char *map_host_memory(uint64_t bytes) {
  char *memory = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  if (memory == MAP_FAILED) return NULL;
  madvise(memory, bytes, MADV_DONTFORK);
  return memory;
}

CUresult copy_to_host(Copier *copier, Allocation *allocation, const Piece *piece) {
  if (!allocation->has_contents) return CUDA_SUCCESS;
  if (!allocation->saved && !(allocation->saved = map_host_memory(allocation->bytes))) return CUDA_ERROR_OUT_OF_MEMORY;
  return copy(copier, allocation, piece, TO_HOST);
}

CUresult copy_to_device(Copier *copier, const Allocation *allocation, const Piece *piece) {
  return allocation->saved ? copy(copier, allocation, piece, TO_DEVICE) : CUDA_SUCCESS;
}

void discard_saved_piece(const Allocation *allocation, const Piece *piece) {
  if (allocation->saved) madvise(allocation->saved + piece->offset, piece->bytes, MADV_DONTNEED);
}

void discard_saved(Allocation *allocation) {
  if (allocation->saved) munmap(allocation->saved, allocation->bytes);
  allocation->saved = NULL;
}
