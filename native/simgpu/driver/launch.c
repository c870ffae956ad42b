/* Launches. The workload's kernels are carried out; the cost of any other is estimated. */
#include <string.h>

#include "module.h"
#include "queue.h"
#include "workload/meet.h"
#include "workload/sweep.h"

static void sweep(const struct work *work) {
  for (size_t i = 0; i < work->height; i++) {
    uint64_t *marker = (uint64_t *)(work->to.address + i * SWEEP_STRIDE);
    *marker = sweep_marker(*marker, work->value);
  }
}

static struct work sweep_work(const char *parameters) {
  uint64_t values[SWEEP_ARGUMENT_COUNT];
  memcpy(values, parameters, sizeof values);
  return (struct work){.apply = sweep,
                       .to = {values[SWEEP_ADDRESS], SWEEP_STRIDE, values[SWEEP_BLOCKS] > 0},
                       .width = sizeof(uint64_t),
                       .height = values[SWEEP_BLOCKS],
                       .value = values[SWEEP_STEP],
                       .seconds = LAUNCH_SECONDS + (double)values[SWEEP_NANOSECONDS] / 1e9,
                       .is_kernel = true};
}

static bool awaits_peers(const struct work *work) {
  _Atomic uint64_t *rounds = (_Atomic uint64_t *)work->to.address;
  rounds[work->rank] = work->value;
  for (size_t rank = 0; rank < work->height; rank++)
    if (rounds[rank] < work->value) return true;
  return false;
}

static struct work meet_work(const char *parameters) {
  uint64_t values[MEET_ARGUMENT_COUNT];
  memcpy(values, parameters, sizeof values);
  /* A rank beyond the board makes the kernel fault, as a board that is not registered does. */
  bool on_board = values[MEET_RANK] < values[MEET_RANKS];
  return (struct work){.spins = awaits_peers,
                       .to = {on_board ? values[MEET_BOARD] : 0, sizeof(uint64_t), true},
                       .width = sizeof(uint64_t),
                       .height = on_board ? values[MEET_RANKS] : 1,
                       .rank = values[MEET_RANK],
                       .value = values[MEET_ROUND],
                       .seconds = LAUNCH_SECONDS,
                       .is_kernel = true};
}

static bool is_kernel(CUfunction function, const char *entry, size_t arguments) {
  return function->signature.bytes == arguments * sizeof(uint64_t) && strcmp(function->name, entry) == 0;
}

static struct work work_of(CUfunction function, const char *parameters, double threads) {
  if (is_kernel(function, SWEEP_ENTRY, SWEEP_ARGUMENT_COUNT)) return sweep_work(parameters);
  if (is_kernel(function, MEET_ENTRY, MEET_ARGUMENT_COUNT)) return meet_work(parameters);
  return estimate_kernel(parameters, &function->signature, threads);
}

/* `options` is a list of keys and values that names one buffer of all the arguments. */
static CUresult unpack(char *buffer, size_t bytes, void **options) {
  const void *packed = NULL;
  const size_t *size = NULL;
  for (; options[0] != CU_LAUNCH_PARAM_END; options += 2) {
    REQUIRE(options[0] == CU_LAUNCH_PARAM_BUFFER_POINTER || options[0] == CU_LAUNCH_PARAM_BUFFER_SIZE);
    if (options[0] == CU_LAUNCH_PARAM_BUFFER_POINTER) packed = options[1];
    if (options[0] == CU_LAUNCH_PARAM_BUFFER_SIZE) size = options[1];
  }
  REQUIRE(!bytes || (packed && size && *size >= bytes));
  if (bytes) memcpy(buffer, packed, bytes);
  return CUDA_SUCCESS;
}

static CUresult gather(char *buffer, const struct signature *signature, void **arguments, void **options) {
  REQUIRE(!arguments || !options);
  if (options) return unpack(buffer, signature->bytes, options);
  REQUIRE(arguments || !signature->count);
  memset(buffer, 0, signature->bytes);
  for (unsigned i = 0; i < signature->count; i++)
    memcpy(buffer + signature->parameters[i].offset, arguments[i], signature->parameters[i].size);
  return CUDA_SUCCESS;
}

static CUresult launch(const CUlaunchConfig *config, CUfunction function, void **arguments, void **options) {
  REQUIRE(config);
  CUstream stream = config->hStream;
  TRY(stream_resolve(&stream));
  if (!handle_is(function, HANDLE_FUNCTION) || function->context != stream->handle.context)
    return CUDA_ERROR_INVALID_HANDLE;
  if (config->numAttrs) return CUDA_ERROR_NOT_SUPPORTED;
  double threads = (double)config->blockDimX * config->blockDimY * config->blockDimZ;
  double blocks = (double)config->gridDimX * config->gridDimY * config->gridDimZ;
  REQUIRE(threads >= 1 && threads <= MAX_THREADS_PER_BLOCK && config->blockDimZ <= MAX_BLOCK_DEPTH);
  REQUIRE(blocks >= 1 && config->gridDimX <= MAX_GRID_WIDTH);
  REQUIRE(config->gridDimY <= MAX_GRID_HEIGHT && config->gridDimZ <= MAX_GRID_HEIGHT);
  REQUIRE(config->sharedMemBytes <= (unsigned)function->max_dynamic_shared_bytes);

  /* The driver's lock guards this buffer. */
  static char parameters[MAX_PARAMETER_BYTES];
  TRY(gather(parameters, &function->signature, arguments, options));
  struct work work = work_of(function, parameters, blocks * threads);
  return stream_submit(stream, &work);
}

#define SHAPE_PARAMETERS                                                                                   \
  unsigned grid_x, unsigned grid_y, unsigned grid_z, unsigned block_x, unsigned block_y, unsigned block_z, \
      unsigned shared_bytes, CUstream stream
#define SHAPE (&(CUlaunchConfig){grid_x, grid_y, grid_z, block_x, block_y, block_z, shared_bytes, stream, NULL, 0})

STREAM_API(cuLaunchKernel, , 4000, _ptsz, (CUfunction function, SHAPE_PARAMETERS, void **arguments, void **packed),
           launch(SHAPE, function, arguments, packed))
STREAM_API(cuLaunchCooperativeKernel, , 9000, _ptsz, (CUfunction function, SHAPE_PARAMETERS, void **arguments),
           launch(SHAPE, function, arguments, NULL))
STREAM_API(cuLaunchKernelEx, , 11060, _ptsz,
           (const CUlaunchConfig *config, CUfunction function, void **arguments, void **packed),
           launch(config, function, arguments, packed))
