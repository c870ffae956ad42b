/* Reserved ranges of addresses, into which physical memory can be mapped. */
#pragma once

#include "driver.h"

struct address_range {
  CUdeviceptr address;
  size_t size;
};

/* The reserved range that holds all of these bytes, or NULL. */
const struct address_range *address_range_holding(CUdeviceptr address, size_t size);
/* Puts addresses of a reserved range back as they were before anything was mapped there. */
void address_range_vacate(CUdeviceptr address, size_t size);
