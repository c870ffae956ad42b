/* What the driver says about an address. */
#include "address_ranges.h"
#include "ipc_memory.h"
#include "mapping.h"

#define ANSWER(type, answer) (*(type *)value = (answer), CUDA_SUCCESS)

/* The range of a mapped address is the reserved one, and not the mapping. */
static CUresult describe_reserved(void *value, CUpointer_attribute attribute, CUdeviceptr address,
                                  const struct address_range *range) {
  const struct mapping *mapping = mapping_at(address);
  if (attribute == CU_POINTER_ATTRIBUTE_RANGE_START_ADDR) return ANSWER(CUdeviceptr, range->address);
  if (attribute == CU_POINTER_ATTRIBUTE_RANGE_SIZE) return ANSWER(size_t, range->size);
  if (attribute == CU_POINTER_ATTRIBUTE_MAPPED) return ANSWER(unsigned, mapping != NULL);
  REQUIRE(mapping);
  const struct physical *memory = mapping->memory;
  CUcontext context;
  switch (attribute) {
  case CU_POINTER_ATTRIBUTE_CONTEXT:
    return ANSWER(CUcontext, NULL);
  case CU_POINTER_ATTRIBUTE_MEMORY_TYPE:
    return ANSWER(unsigned, memory->device ? CU_MEMORYTYPE_DEVICE : CU_MEMORYTYPE_HOST);
  case CU_POINTER_ATTRIBUTE_DEVICE_POINTER:
    return ANSWER(CUdeviceptr, address);
  case CU_POINTER_ATTRIBUTE_HOST_POINTER:
    REQUIRE(!memory->device);
    return ANSWER(void *, (void *)address);
  case CU_POINTER_ATTRIBUTE_DEVICE_ORDINAL:
    return ANSWER(int, memory->device ? memory->device->ordinal : 0);
  case CU_POINTER_ATTRIBUTE_IS_MANAGED:
  case CU_POINTER_ATTRIBUTE_IS_LEGACY_CUDA_IPC_CAPABLE:
    return ANSWER(unsigned, false);
  case CU_POINTER_ATTRIBUTE_IS_GPU_DIRECT_RDMA_CAPABLE:
    return ANSWER(unsigned, memory->properties.allocFlags.gpuDirectRDMACapable);
  case CU_POINTER_ATTRIBUTE_MEMPOOL_HANDLE:
    return ANSWER(CUmemoryPool, NULL);
  case CU_POINTER_ATTRIBUTE_ALLOWED_HANDLE_TYPES:
    return ANSWER(unsigned, memory->properties.requestedHandleTypes);
  case CU_POINTER_ATTRIBUTE_ACCESS_FLAGS:
    TRY(context_current(&context));
    return ANSWER(unsigned, mapping_access(mapping, context->device));
  case CU_POINTER_ATTRIBUTE_MAPPING_BASE_ADDR:
    return ANSWER(CUdeviceptr, mapping->allocation.address);
  case CU_POINTER_ATTRIBUTE_MAPPING_SIZE:
    return ANSWER(size_t, mapping->allocation.size);
  case CU_POINTER_ATTRIBUTE_BUFFER_ID:
    return ANSWER(unsigned long long, mapping->id);
  case CU_POINTER_ATTRIBUTE_MEMORY_BLOCK_ID:
    return ANSWER(unsigned long long, memory->id);
  default:
    return CUDA_ERROR_NOT_SUPPORTED;
  }
}

static CUresult describe_allocated(void *value, CUpointer_attribute attribute, CUdeviceptr address,
                                   const struct allocation *allocation) {
  CUcontext context = allocation->handle.context;
  switch (attribute) {
  case CU_POINTER_ATTRIBUTE_CONTEXT:
    return ANSWER(CUcontext, context);
  case CU_POINTER_ATTRIBUTE_MEMORY_TYPE:
    return ANSWER(unsigned, allocation->kind == MEMORY_HOST ? CU_MEMORYTYPE_HOST : CU_MEMORYTYPE_DEVICE);
  case CU_POINTER_ATTRIBUTE_DEVICE_POINTER:
    return ANSWER(CUdeviceptr, address);
  case CU_POINTER_ATTRIBUTE_HOST_POINTER:
    REQUIRE(allocation->kind != MEMORY_DEVICE);
    return ANSWER(void *, (void *)address);
  case CU_POINTER_ATTRIBUTE_IS_MANAGED:
    return ANSWER(unsigned, allocation->kind == MEMORY_MANAGED);
  case CU_POINTER_ATTRIBUTE_DEVICE_ORDINAL:
    return ANSWER(int, (context ? context->device : allocation->device)->ordinal);
  case CU_POINTER_ATTRIBUTE_RANGE_START_ADDR:
    return ANSWER(CUdeviceptr, allocation->address);
  case CU_POINTER_ATTRIBUTE_RANGE_SIZE:
    return ANSWER(size_t, allocation->size);
  case CU_POINTER_ATTRIBUTE_MAPPED:
    return ANSWER(unsigned, true);
  case CU_POINTER_ATTRIBUTE_IS_LEGACY_CUDA_IPC_CAPABLE:
    return ANSWER(unsigned, ipc_can_export(allocation));
  case CU_POINTER_ATTRIBUTE_MEMPOOL_HANDLE:
    return ANSWER(CUmemoryPool, allocation->pool);
  default:
    return CUDA_ERROR_NOT_SUPPORTED;
  }
}

static CUresult describe(void *value, CUpointer_attribute attribute, CUdeviceptr address) {
  const struct address_range *range = address_range_holding(address, 1);
  if (range) return describe_reserved(value, attribute, address, range);
  const struct allocation *allocation = allocation_holding(address, 1);
  return allocation ? describe_allocated(value, attribute, address, allocation) : CUDA_ERROR_INVALID_VALUE;
}

static CUresult give_null(void *value, CUpointer_attribute attribute) {
  switch (attribute) {
  case CU_POINTER_ATTRIBUTE_CONTEXT:
  case CU_POINTER_ATTRIBUTE_DEVICE_POINTER:
  case CU_POINTER_ATTRIBUTE_HOST_POINTER:
  case CU_POINTER_ATTRIBUTE_BUFFER_ID:
  case CU_POINTER_ATTRIBUTE_RANGE_START_ADDR:
  case CU_POINTER_ATTRIBUTE_RANGE_SIZE:
  case CU_POINTER_ATTRIBUTE_MEMPOOL_HANDLE:
  case CU_POINTER_ATTRIBUTE_MAPPING_SIZE:
  case CU_POINTER_ATTRIBUTE_MAPPING_BASE_ADDR:
  case CU_POINTER_ATTRIBUTE_MEMORY_BLOCK_ID:
    return ANSWER(uint64_t, 0);
  default:
    return ANSWER(unsigned, 0);
  }
}

API(cuPointerGetAttribute, , 4000, (void *value, CUpointer_attribute attribute, CUdeviceptr address)) {
  ENTER();
  REQUIRE(value);
  return describe(value, attribute, address);
}

/* Unlike the call above, this one gives null values for an address that the driver does not know. */
API(cuPointerGetAttributes, , 7000,
    (unsigned count, CUpointer_attribute *attributes, void **values, CUdeviceptr address)) {
  ENTER();
  REQUIRE(count && attributes && values);
  for (unsigned i = 0; i < count; i++) {
    REQUIRE(values[i]);
    CUresult result = describe(values[i], attributes[i], address);
    TRY(result == CUDA_ERROR_INVALID_VALUE ? give_null(values[i], attributes[i]) : result);
  }
  return CUDA_SUCCESS;
}
