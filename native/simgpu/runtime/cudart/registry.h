/* The kernels that a program has registered. Each is known by the address of its stub on the host. */
#pragma once

#include "api.h"

/* The driver's function that stands in for a registered kernel, in the current context. */
Status registry_function(const void *stub, CUfunction *function);
