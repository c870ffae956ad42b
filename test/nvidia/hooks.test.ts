import { describe, expect, test } from '@jest/globals';
import { EXPORTED, TABLE } from '../preload/support/table.js';
import { run } from '../support/processes.js';

// This shows every version of every function, under its export's own name.
const HEADERS = '#define __CUDA_API_VERSION_INTERNAL\n#include <cudaTypedefs.h>\n';
const FLAGS = process.env.NVIDIA_INCLUDE_DIRS.split(':').map((directory) => `-I${directory}`);
const cc = (code, ...flags) => run('cc', [...FLAGS, ...flags, '-xc', '-'], { input: HEADERS + code });

const header = (await cc('', '-E', '-P')).stdout;
const FUNCTIONS = [...header.matchAll(/CUresult\s+(cu\w+)\s*\(([^;]*)\);/g)].map(([, name, types]) => ({
  name,
  types,
}));
const baseOf = (name) => name.split('_')[0];
const words = (text) => text.trim().split(/\s+/);

// No context of today accepts these forms, from before CUDA 3.2.
const OBSOLETE = words(`
  cuArray3DCreate cuArrayCreate cuCtxCreate cuDeviceTotalMem cuMemAlloc cuMemAllocPitch cuMemFree
  cuMemGetAddressRange cuMemGetInfo`);

/** Calls that look as if they needed a hook, by the reason that they do not. Each stands for all its forms. */
const LEFT_ALONE = {
  'only orders work, or waits for it': `
    cuEventRecord cuEventRecordWithFlags cuGraphicsMapResources cuGraphicsUnmapResources cuSignalExternalSemaphoresAsync
    cuStreamAddCallback cuStreamAttachMemAsync cuStreamQuery cuStreamSynchronize cuStreamWaitEvent
    cuWaitExternalSemaphoresAsync`,
  'builds a graph, whose launch waits for the lock': `
    cuGraphAddMemcpyNode cuGraphAddMemsetNode cuGraphExecMemcpyNodeSetParams cuGraphExecMemsetNodeSetParams
    cuGraphInstantiateWithParams cuGraphMemAllocNodeGetParams cuGraphMemcpyNodeGetParams cuGraphMemcpyNodeSetParams
    cuGraphMemsetNodeGetParams cuGraphMemsetNodeSetParams cuStreamUpdateCaptureDependencies`,
  'makes, describes or configures something': `
    cuDeviceRegisterAsyncNotification cuDeviceUnregisterAsyncNotification cuGreenCtxStreamCreate
    cuMemGetAllocationGranularity cuStreamCopyAttributes cuStreamCreate
    cuStreamCreateWithPriority cuStreamGetAttribute cuStreamGetCaptureInfo cuStreamGetCtx cuStreamGetDevResource
    cuStreamGetDevice cuStreamGetFlags cuStreamGetGreenCtx cuStreamGetId cuStreamGetPriority cuStreamIsCapturing
    cuStreamSetAttribute cuTensorMapSetAllocationClass cuThreadExchangeStreamCaptureMode`,
  'allocates on the host': 'cuMemAllocHost cuMemHostAlloc',
  'is recorded when first made current': 'cuGreenCtxCreate',
  'is a limit that docs/cuda.md names': 'cuGraphAddMemAllocNode',
};
const EXCUSED = Object.values(LEFT_ALONE).flatMap(words);

const SUSPECT_NAME = /_pt..$|Launch|Memcpy|Cpy|Memset|Async|Alloc|Capture|Ctx.*(Create|Destroy)|(Mem|Array).*Create/;
const isSuspect = ({ name, types }) => SUSPECT_NAME.test(name) || /\bCUstream\b/.test(types);

function slipPast(rows) {
  const names = new Set(rows.map(({ name }) => name));
  const bases = new Set([...names].map(baseOf));
  return FUNCTIONS.filter((call) => bases.has(baseOf(call.name)) || isSuspect(call))
    .map(({ name }) => name)
    .filter((name) => !names.has(name) && !OBSOLETE.includes(name) && !EXCUSED.includes(baseOf(name)));
}

/** The names of the rows whose types are not those of `typeOf(row)`. */
async function mismatches(rows, typeOf = ({ name }) => `__typeof__(&${name})`) {
  const checks = rows.map(
    (row) => `_Static_assert(__builtin_types_compatible_p(CUresult (*)(${row.types}), ${typeOf(row)}), "${row.name}");`,
  );
  const { stderr } = await cc(checks.join('\n'), '-fsyntax-only', '-Wno-deprecated-declarations');
  return stderr.match(/error.*/g) ?? [];
}

describe('every form of a call that queues work, allocates or captures is in the table', () => {
  test('or is left alone for a reason', () => {
    expect(FUNCTIONS.length).toBeGreaterThan(600);
    expect(slipPast(EXPORTED)).toEqual([]);
  });

  test('and no reason is stale', () => {
    const suspects = new Set(FUNCTIONS.filter(isSuspect).map(({ name }) => baseOf(name)));
    const hooked = new Set(EXPORTED.map(({ name }) => baseOf(name)));
    expect(EXCUSED.filter((base) => !suspects.has(base) || hooked.has(base))).toEqual([]);
  });

  test('and a missing version, or a missing call, would be noticed', () => {
    const rows = EXPORTED.filter(({ name }) => name !== 'cuCtxCreate_v4' && baseOf(name) !== 'cuGraphUpload');
    expect(slipPast(rows).sort()).toEqual(['cuCtxCreate_v4', 'cuGraphUpload', 'cuGraphUpload_ptsz']);
  });
});

describe("every row has cuda.h's signature", () => {
  test('as written', async () => {
    expect(TABLE.length).toBeGreaterThan(200);
    expect(await mismatches(TABLE)).toEqual([]);
  });

  test('and a wrong one would be noticed', async () =>
    expect(await mismatches([{ name: 'cuMemsetD8_v2', types: 'CUdeviceptr, unsigned char, unsigned' }])).toEqual([
      expect.stringContaining('cuMemsetD8_v2'),
    ]));
});

test("each hook's version is the one at which cudaTypedefs.h introduces its signature", async () => {
  const hooks = TABLE.filter(({ kind }) => kind === 'hook');
  const typedef = ({ name, since }) => `PFN_${baseOf(name)}_v${since}${/_ptsz$/.exec(name)?.[0] ?? ''}`;
  expect(await mismatches(hooks, typedef)).toEqual([]);
});
