/* Every parameter of the model. Times are simulated seconds; rates are bytes a simulated second. */
#pragma once

#define MIB (1ULL << 20)
#define GIB (1ULL << 30)

#define BLOCK_BYTES (2 * MIB)
#define CONTEXT_BYTES (300 * MIB)

#define TIME_SLICE_SECONDS 2e-3
#define LAUNCH_SECONDS 5e-6

/* A block's eviction and its successor's arrival take their times one after the other. Eviction is no faster than the
 * bus, and faults no faster than the prefetch in nvshare's profiler traces. Within those bounds these rates come
 * closest to its published run times: swapping one 15.3 GB job for another takes 2.9 s. The traces show far slower
 * faults, which a machine can choose. There is no rate for thrashing: that is these same faults, on every pass. */
#define FAULT_RATE (8.5 * GIB)
#define SLOW_FAULT_RATE (2.7 * GIB)
#define EVICTION_RATE (12.0 * GIB)
#define PREFETCH_RATE (8.5 * GIB)

#define BUS_COPY_RATE (12.0 * GIB)
#define DEVICE_COPY_RATE (300.0 * GIB)
