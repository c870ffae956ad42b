// Pointer attributes of mapped memory. These two return false if the address is in no mapping of ours.
#pragma once

#include <stdbool.h>

#include "cuda_api.h"

bool mapped_attribute(CUresult *result, void *value, CUpointer_attribute attribute, CUdeviceptr address);
bool mapped_attributes(CUresult *result, unsigned count, CUpointer_attribute *attributes, void **values,
                       CUdeviceptr address);
