// The pointer attributes that are the same throughout a mapping, kept for when the driver no longer knows it.
#pragma once

#include "mapped/records.h"

// Call before any piece of the allocation leaves.
void attributes_remember(Allocation *allocation);
// False if only the driver can answer. Otherwise `result` is what cuPointerGetAttribute would return.
bool attribute_recall(CUresult *result, void *value, CUpointer_attribute attribute, Mapping *mapping);
