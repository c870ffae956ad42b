// What the application is told about mapped memory: the same whether it is resident or evicted, and without its pieces.
// Frameworks ask before a launch, outside a turn. The usual questions are answered from the records, and only the
// others bring evicted memory back.
#include "hooks/mapped_queries.h"

#include "cuda/driver.h"
#include "hooks/resident.h"
#include "mapped/attributes.h"
#include "mapped/pieces.h"

// If it returns a mapping, the records are locked.
static Mapping *lock_mapping_at(CUdeviceptr address) {
  if (!records_have_mappings()) return NULL;
  records_lock();
  Mapping *mapping = mapping_within(address, address + 1);
  if (mapping && can_move(mapping->allocation)) return mapping;
  records_unlock();
  return NULL;
}

// False if only the driver can answer.
static bool recall(CUresult *result, void *value, CUpointer_attribute attribute, CUdeviceptr address,
                   Mapping *mapping) {
  CUmemLocation gpu = {CU_MEM_LOCATION_TYPE_DEVICE, 0};
  *result = CUDA_SUCCESS;
  switch (attribute) {
  case CU_POINTER_ATTRIBUTE_MAPPING_BASE_ADDR:
    *(CUdeviceptr *)value = mapping->address;
    return true;
  case CU_POINTER_ATTRIBUTE_MAPPING_SIZE:
    *(size_t *)value = mapping->bytes;
    return true;
  case CU_POINTER_ATTRIBUTE_ACCESS_FLAGS:
    *result = REAL(cuCtxGetDevice)(&gpu.id);
    if (*result == CUDA_SUCCESS) *(unsigned *)value = mapping_access(mapping, gpu);
    return true;
  case CU_POINTER_ATTRIBUTE_DEVICE_POINTER:
    if (mapping->allocation->evicted) *(CUdeviceptr *)value = address;
    return mapping->allocation->evicted;
  default:
    return attribute_recall(result, value, attribute, mapping);
  }
}

bool mapped_attribute(CUresult *result, void *value, CUpointer_attribute attribute, CUdeviceptr address) {
  Mapping *mapping = value ? lock_mapping_at(address) : NULL;
  if (!mapping) return false;
  bool recalled = recall(result, value, attribute, address, mapping);
  records_unlock();
  if (recalled) return true;
  GatePass pass = lock_resident(by_range(address, 1));
  *result = pass.error ? pass.error : REAL(cuPointerGetAttribute)(value, attribute, address);
  unlock_resident(pass);
  return true;
}

// This form gives NULL where the other fails, and the driver does that for an evicted address too.
static CUresult one_of_several(void *value, CUpointer_attribute attribute, CUdeviceptr address) {
  CUresult result;
  if (mapped_attribute(&result, value, attribute, address) && result != CUDA_ERROR_INVALID_VALUE) return result;
  return REAL(cuPointerGetAttributes)(1, &attribute, &value, address);
}

bool mapped_attributes(CUresult *result, unsigned count, CUpointer_attribute *attributes, void **values,
                       CUdeviceptr address) {
  if (!count || !attributes || !values || !lock_mapping_at(address)) return false;
  records_unlock();
  *result = CUDA_SUCCESS;
  for (unsigned i = 0; i < count && *result == CUDA_SUCCESS; i++)
    *result = one_of_several(values[i], attributes[i], address);
  return true;
}

CUresult cuMemGetAddressRange_v2(CUdeviceptr *base, size_t *bytes, CUdeviceptr address) {
  const Mapping *mapping = lock_mapping_at(address);
  if (!mapping) return REAL(cuMemGetAddressRange_v2)(base, bytes, address);
  if (base) *base = mapping->address;
  if (bytes) *bytes = mapping->bytes;
  records_unlock();
  return CUDA_SUCCESS;
}

static bool is_gpu(const CUmemLocation *location) {
  size_t bytes;
  return location->type == CU_MEM_LOCATION_TYPE_DEVICE &&
         REAL(cuDeviceTotalMem_v2)(&bytes, location->id) == CUDA_SUCCESS;
}

CUresult cuMemGetAccess(unsigned long long *flags, const CUmemLocation *location, CUdeviceptr address) {
  const Mapping *mapping = flags && location && is_gpu(location) ? lock_mapping_at(address) : NULL;
  if (mapping) {
    *flags = mapping_access(mapping, *location);
    records_unlock();
    return CUDA_SUCCESS;
  }
  GatePass pass = lock_resident(by_range(address, 1));
  CUresult result = pass.error ? pass.error : REAL(cuMemGetAccess)(flags, location, address);
  unlock_resident(pass);
  return result;
}
