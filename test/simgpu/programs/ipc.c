/* Sharing memory and events. Each case forks before it initialises CUDA, and the two sides talk over a socket. */
#include <stdbool.h>
#include <sys/socket.h>
#include <sys/wait.h>
#include <unistd.h>

#include "case.h"

#define SIZE (8 << 20)
#define FLAGS CU_IPC_MEM_LAZY_ENABLE_PEER_ACCESS
#define SHAREABLE (CU_EVENT_INTERPROCESS | CU_EVENT_DISABLE_TIMING)

static int peer;

#define SEND(value) IS(write(peer, &(value), sizeof(value)), sizeof(value))
#define RECEIVE(value) IS(read(peer, &(value), sizeof(value)), sizeof(value))

/* Returns once the other side has got to its own call of this. */
static void meet(void) {
  char token = 0;
  SEND(token);
  RECEIVE(token);
}

static void run_both(void (*owner)(void), void (*guest)(void)) {
  int ends[2], status;
  OK(socketpair(AF_UNIX, SOCK_STREAM, 0, ends));
  bool is_guest = fork() == 0;
  peer = ends[is_guest];
  close(ends[!is_guest]);
  open_gpu();
  (is_guest ? guest : owner)();
  if (is_guest) exit(0);
  wait(&status);
  OK(status);
}

static void lend_memory(void) {
  CUdeviceptr address;
  CUipcMemHandle handle;
  OK(cuMemAlloc_v2(&address, SIZE));
  OK(cuMemsetD8_v2(address, 7, SIZE / 2));
  OK(cuCtxSynchronize());
  OK(cuIpcGetMemHandle(&handle, address));
  SEND(handle);
  meet();
  uint64_t *copy = malloc(SIZE);
  OK(cuMemcpyDtoH_v2(copy, address, SIZE));
  IS(copy[0], 0);
  IS(copy[SIZE / 8 - 1], 0x0909090909090909);
  free(copy);
  OK(cuMemFree_v2(address));
  meet();
  meet();
}

static void borrow_memory(void) {
  CUdeviceptr address, again;
  CUipcMemHandle handle, onward;
  RECEIVE(handle);
  size_t before = free_memory();
  IS(cuIpcOpenMemHandle_v2(&address, handle, 0), CUDA_ERROR_INVALID_VALUE);
  OK(cuIpcOpenMemHandle_v2(&address, handle, FLAGS));
  OK(cuIpcOpenMemHandle_v2(&again, handle, FLAGS));
  IS(again, address);
  IS(free_memory(), before);
  IS(read_word(address), 0x0707070707070707);
  OK(cuMemsetD8_v2(address, 0, SIZE / 2));
  OK(cuMemsetD8_v2(address + SIZE / 2, 9, SIZE / 2));
  IS(cuMemFree_v2(address), CUDA_ERROR_INVALID_VALUE);
  IS(cuIpcGetMemHandle(&onward, address), CUDA_ERROR_INVALID_VALUE);
  OK(cuIpcCloseMemHandle(address));
  OK(cuIpcCloseMemHandle(address));
  IS(cuIpcCloseMemHandle(address), CUDA_ERROR_INVALID_VALUE);
  meet();
  meet();
  IS(cuIpcOpenMemHandle_v2(&address, handle, FLAGS), CUDA_ERROR_INVALID_HANDLE);
  meet();
}

CASE(two_processes_share_plain_memory_until_it_is_freed) { run_both(lend_memory, borrow_memory); }

CASE(only_plain_memory_has_an_ipc_handle_and_only_for_others) {
  CUdeviceptr plain, pooled, mapped;
  CUipcMemHandle handle;
  CUmemGenericAllocationHandle physical;
  CUmemAllocationProp properties = {.type = CU_MEM_ALLOCATION_TYPE_PINNED, .location = {CU_MEM_LOCATION_TYPE_DEVICE}};
  open_gpu();
  OK(cuMemAllocAsync(&pooled, SIZE, NULL));
  OK(cuMemCreate(&physical, SIZE, &properties, 0));
  OK(cuMemAddressReserve(&mapped, SIZE, 0, 0, 0));
  OK(cuMemMap(mapped, SIZE, 0, physical, 0));
  IS(cuIpcGetMemHandle(&handle, pooled), CUDA_ERROR_INVALID_VALUE);
  IS(cuIpcGetMemHandle(&handle, mapped), CUDA_ERROR_INVALID_VALUE);
  IS(cuIpcGetMemHandle(&handle, new_managed(SIZE)), CUDA_ERROR_INVALID_VALUE);
  OK(cuMemAlloc_v2(&plain, SIZE));
  OK(cuIpcGetMemHandle(&handle, plain));
  IS(cuIpcOpenMemHandle_v2(&mapped, handle, FLAGS), CUDA_ERROR_INVALID_CONTEXT);
  IS(cuIpcCloseMemHandle(plain), CUDA_ERROR_INVALID_VALUE);
}

static void lend_event(void) {
  CUevent event;
  CUipcEventHandle handle;
  sem_t gate;
  IS(cuEventCreate(&event, CU_EVENT_INTERPROCESS), CUDA_ERROR_INVALID_VALUE);
  IS(cuIpcGetEventHandle(&handle, new_event()), CUDA_ERROR_INVALID_HANDLE);
  OK(cuEventCreate(&event, SHAREABLE));
  OK(cuIpcGetEventHandle(&handle, event));
  hold(NULL, &gate);
  OK(cuEventRecord(event, NULL));
  SEND(handle);
  meet();
  sem_post(&gate);
  meet();
}

static void borrow_event(void) {
  CUevent event;
  CUipcEventHandle handle;
  RECEIVE(handle);
  OK(cuIpcOpenEventHandle(&event, handle));
  IS(cuEventQuery(event), CUDA_ERROR_NOT_READY);
  OK(cuStreamWaitEvent(NULL, event, 0));
  IS(cuStreamQuery(NULL), CUDA_ERROR_NOT_READY);
  meet();
  OK(cuStreamSynchronize(NULL));
  OK(cuEventQuery(event));
  meet();
}

CASE(a_stream_waits_for_another_process_s_event) { run_both(lend_event, borrow_event); }
