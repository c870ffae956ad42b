/* How a caller waits for the GPU. A wait that would spin a core on hardware sleeps here too, but its time is counted.
 */
#pragma once

#include "queue.h"

/* As fence_wait. The caller spins unless the context was created to block. */
CUresult wait_as_context_does(struct fence fence);
/* For the calls that synchronize, after which pools release what is above their thresholds. */
CUresult synchronize_as_context_does(struct fence fence);
/* An event's own flag decides, whatever the context's are. */
CUresult synchronize_on_event(struct fence fence, bool blocking);
