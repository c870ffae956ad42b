/* XLA takes three quarters of the GPU in one shareable allocation, and runs compiled programs as graphs. */
#include "tenant.h"

static struct data arena;
static size_t size;
static CUmemGenericAllocationHandle handle;
static CUmemAllocationProp properties;
static CUgraphExec program;

/* XLA asks for a fabric handle too, and does without one only after these two errors. */
static void create(void) {
  CUmemAllocationProp with_fabric = properties;
  with_fabric.requestedHandleTypes |= CU_MEM_HANDLE_TYPE_FABRIC;
  CUresult refusal = TRY(cuMemCreate, &handle, size, &with_fabric, 0);
  IS(refusal == CUDA_ERROR_NOT_PERMITTED || refusal == CUDA_ERROR_NOT_SUPPORTED, true);
  CALL(cuMemCreate, &handle, size, &properties, 0);
}

static void start(void) {
  IS(device_attribute(CU_DEVICE_ATTRIBUTE_VIRTUAL_MEMORY_MANAGEMENT_SUPPORTED), true);
  properties = device_memory(true);
  size = round_up(total_memory() / 4 * 3, &properties);
  create();
  CALL(cuMemAddressReserve, &arena.address, size, round_up(1, &properties), 0, 0);
  CALL(cuMemMap, arena.address, size, 0, handle, 0);
  allow_access(arena.address, size);
  data_grow(&arena, size);
  program = data_capture(&arena, 1, arena.blocks);
}

static void query(void) {
  for (CUdeviceptr buffer = arena.address + 256; buffer < arena.address + size; buffer += GIB) {
    expect_device_pointer(buffer);
    CUdeviceptr base;
    size_t extent;
    CALL(cuMemGetAddressRange_v2, &base, &extent, buffer);
    IS(base, arena.address);
    IS(extent, size);

    CUmemGenericAllocationHandle retained;
    CUmemAllocationProp found;
    CALL(cuMemRetainAllocationHandle, &retained, (void *)buffer);
    IS(retained, handle);
    CALL(cuMemGetAllocationPropertiesFromHandle, &found, retained);
    IS(found.requestedHandleTypes, properties.requestedHandleTypes);
    IS(found.allocFlags.gpuDirectRDMACapable, properties.allocFlags.gpuDirectRDMACapable);
    CALL(cuMemRelease, retained);
  }
}

static void step(void) {
  CALL(cuGraphLaunch, program, stream);
  data_swept(&arena, arena.blocks);
  data_check(&arena);
}

static void finish(void) {
  CALL(cuGraphExecDestroy, program);
  CALL(cuCtxSynchronize);
  CALL(cuMemUnmap, arena.address, size);
  CALL(cuMemRelease, handle);
  CALL(cuMemAddressFree, arena.address, size);
  arena.blocks = 0;
}

/* A client that is destroyed gives the arena up, and the next client takes another. */
const struct pattern jax = {"jax", false, start, query, step, finish, start, finish};
