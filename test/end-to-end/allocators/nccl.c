/* NCCL's buffers are all shareable, but one is exported only when a peer connects. NCCL keeps no handles: it gets them
 * and the sizes back from the addresses. */
#include <unistd.h>

#include "tenant.h"

#define USER_BYTES (11 * GIB)
#define CHANNEL_BYTES (10 * MIB)

static struct data user, channel, peer_view;

static CUdeviceptr map(CUmemGenericAllocationHandle handle, size_t size) {
  CUdeviceptr address;
  CALL(cuMemAddressReserve, &address, size, SWEEP_STRIDE, 0, 0);
  CALL(cuMemMap, address, size, 0, handle, 0);
  allow_access(address, size);
  return address;
}

static void allocate(struct data *data, size_t size) {
  CUmemAllocationProp properties = device_memory(true);
  CUmemGenericAllocationHandle handle;
  CALL(cuMemCreate, &handle, size, &properties, 0);
  data->address = map(handle, size);
  data_grow(data, size);
}

static CUmemGenericAllocationHandle handle_of(const struct data *data) {
  CUmemGenericAllocationHandle handle;
  CALL(cuMemRetainAllocationHandle, &handle, (void *)data->address);
  CALL(cuMemRelease, handle);
  return handle;
}

static size_t size_of(const struct data *data) {
  size_t size;
  CALL(cuMemGetAddressRange_v2, NULL, &size, data->address);
  return size;
}

static void release(const struct data *data) {
  CUmemGenericAllocationHandle handle = handle_of(data);
  size_t size = size_of(data);
  CALL(cuMemUnmap, data->address, size);
  CALL(cuMemRelease, handle);
  CALL(cuMemAddressFree, data->address, size);
}

static void start(void) {
  allocate(&channel, CHANNEL_BYTES);
  allocate(&user, USER_BYTES);
}

static void query(void) {
  expect_device_pointer(user.address);
  IS(size_of(&user), USER_BYTES);
  IS(size_of(&channel), CHANNEL_BYTES);
}

static void step(void) {
  data_sweep(&user);
  data_sweep(&channel);
  if (peer_view.address) data_check(&peer_view);
}

/* The process is its own peer, so it can check that both views stay the same memory. */
static void connect_peer(void) {
  int descriptor;
  CUmemGenericAllocationHandle imported;
  CALL(cuMemExportToShareableHandle, &descriptor, handle_of(&channel), CU_MEM_HANDLE_TYPE_POSIX_FILE_DESCRIPTOR, 0);
  CALL(cuMemImportFromShareableHandle, &imported, (void *)(intptr_t)descriptor,
       CU_MEM_HANDLE_TYPE_POSIX_FILE_DESCRIPTOR);
  close(descriptor);
  peer_view = channel;
  peer_view.address = map(imported, CHANNEL_BYTES);
}

static void disconnect_peer(void) {
  step();
  release(&peer_view);
  peer_view.address = 0;
}

static void finish(void) {
  release(&user);
  release(&channel);
}

const struct pattern nccl = {"nccl", false, start, query, step, connect_peer, disconnect_peer, finish};
