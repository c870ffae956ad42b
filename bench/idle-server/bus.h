/* Included before each source of the simulated GPU, to build one whose bus is BUS_SCALE times as fast. Everything that
 * crosses the bus is scaled: copies, faults, evictions and prefetches. */
#include "machine/costs.h"

static const double USUAL_FAULT_RATE = FAULT_RATE, USUAL_EVICTION_RATE = EVICTION_RATE,
                    USUAL_PREFETCH_RATE = PREFETCH_RATE, USUAL_BUS_COPY_RATE = BUS_COPY_RATE;

#undef FAULT_RATE
#undef EVICTION_RATE
#undef PREFETCH_RATE
#undef BUS_COPY_RATE
#define FAULT_RATE (USUAL_FAULT_RATE * BUS_SCALE)
#define EVICTION_RATE (USUAL_EVICTION_RATE * BUS_SCALE)
#define PREFETCH_RATE (USUAL_PREFETCH_RATE * BUS_SCALE)
#define BUS_COPY_RATE (USUAL_BUS_COPY_RATE * BUS_SCALE)
