/* Takes the first GPU's lock, wrecks the lists as an unfinished change might, and stops. */
#include <signal.h>
#include <stdio.h>

#include "machine/gpu_state.h"

int main(void) {
  int passes = 0;
  if (machine_open()) return 1;
  WITH_GPU_STATE(&machine->gpus[0], state) {
    if (passes++) continue;
    state->frames[0].newer = state->first_empty_frame = state->resident_blocks = 0;
    state->unswappable_bytes = state->memory;
    puts("locked");
    fflush(stdout);
    raise(SIGSTOP);
    state->counters.kernels = 1000000;
  }
  printf("passes: %d\n", passes);
  return 0;
}
