/* Moves the real bytes. Pages that hold only zeros take no RAM on either side, so a large GPU fits in a small host. */
#pragma once

#include "driver.h"

void contents_copy(CUdeviceptr to, CUdeviceptr from, size_t size);
void contents_clear(CUdeviceptr address, size_t size);
