#include "waits.h"

#include "pools.h"

static CUresult wait_for(struct fence fence, bool blocking) {
  if (blocking || !fence_is_pending(fence)) return fence_wait(fence);
  double started_at = machine_now();
  CUresult result = fence_wait(fence);
  double seconds = machine_now() - started_at;
  WITH_GPU_STATE(fence.context->device->gpu, state) { state->counters.spinning_seconds += seconds; }
  return result;
}

CUresult wait_as_context_does(struct fence fence) { return wait_for(fence, fence.context->blocks_in_waits); }

CUresult synchronize_on_event(struct fence fence, bool blocking) {
  CUresult result = wait_for(fence, blocking);
  pools_release_surplus();
  return result;
}

CUresult synchronize_as_context_does(struct fence fence) {
  return synchronize_on_event(fence, fence.context->blocks_in_waits);
}
