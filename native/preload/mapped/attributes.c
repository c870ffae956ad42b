#include "mapped/attributes.h"

#include <string.h>

#include "cuda/driver.h"
#include "system/numbers.h"

#define UNWRITTEN 0xa5

static const CUpointer_attribute REMEMBERED[REMEMBERED_ATTRIBUTES] = {
    CU_POINTER_ATTRIBUTE_CONTEXT,
    CU_POINTER_ATTRIBUTE_MEMORY_TYPE,
    CU_POINTER_ATTRIBUTE_HOST_POINTER,
    CU_POINTER_ATTRIBUTE_BUFFER_ID,
    CU_POINTER_ATTRIBUTE_IS_MANAGED,
    CU_POINTER_ATTRIBUTE_DEVICE_ORDINAL,
    CU_POINTER_ATTRIBUTE_IS_LEGACY_CUDA_IPC_CAPABLE,
    CU_POINTER_ATTRIBUTE_RANGE_START_ADDR,
    CU_POINTER_ATTRIBUTE_RANGE_SIZE,
    CU_POINTER_ATTRIBUTE_MAPPED,
    CU_POINTER_ATTRIBUTE_ALLOWED_HANDLE_TYPES,
    CU_POINTER_ATTRIBUTE_IS_GPU_DIRECT_RDMA_CAPABLE,
    CU_POINTER_ATTRIBUTE_MEMPOOL_HANDLE,
};

// cuda.h does not say how wide each value is, so the bytes that the driver leaves alone tell it.
static Attribute ask_driver(CUpointer_attribute attribute, const Mapping *mapping) {
  union {
    uint64_t word;
    unsigned char bytes[sizeof(uint64_t)];
  } value;
  memset(&value, UNWRITTEN, sizeof value);
  Attribute answer = {.result = REAL(cuPointerGetAttribute)(&value, attribute, mapping->address), .width = 1};
  for (unsigned i = 1; i < sizeof value; i++)
    if (value.bytes[i] != UNWRITTEN) answer.width = i < sizeof(uint32_t) ? sizeof(uint32_t) : sizeof(uint64_t);
  // A driver that takes the range to be the mapping would describe the first piece alone.
  answer.value = attribute == CU_POINTER_ATTRIBUTE_RANGE_SIZE ? max(value.word, mapping->bytes) : value.word;
  return answer;
}

static Attribute *place_for(Mapping *mapping, CUpointer_attribute attribute) {
  if (attribute == CU_POINTER_ATTRIBUTE_MEMORY_BLOCK_ID) return &mapping->allocation->memory_id;
  for (size_t i = 0; i < REMEMBERED_ATTRIBUTES; i++)
    if (REMEMBERED[i] == attribute) return &mapping->attributes[i];
  return NULL;
}

// NULL for an attribute that is not kept.
static const Attribute *remembered(Mapping *mapping, CUpointer_attribute attribute) {
  Attribute *answer = place_for(mapping, attribute);
  if (answer && !answer->width) *answer = ask_driver(attribute, mapping);
  return answer;
}

void attributes_remember(Allocation *allocation) {
  for (Mapping *mapping = allocation->mappings; mapping; mapping = mapping->next) {
    remembered(mapping, CU_POINTER_ATTRIBUTE_MEMORY_BLOCK_ID);
    for (size_t i = 0; i < REMEMBERED_ATTRIBUTES; i++) remembered(mapping, REMEMBERED[i]);
  }
}

bool attribute_recall(CUresult *result, void *value, CUpointer_attribute attribute, Mapping *mapping) {
  const Attribute *answer = remembered(mapping, attribute);
  if (!answer) return false;
  if (answer->result == CUDA_SUCCESS) memcpy(value, &answer->value, answer->width);
  *result = answer->result;
  return answer->result == CUDA_SUCCESS || answer->result == CUDA_ERROR_INVALID_VALUE;
}
