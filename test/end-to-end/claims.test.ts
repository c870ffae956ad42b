// The limits that resource claims set, through the real library and daemon.
import { expect, test } from '@jest/globals';
import { claimEnv } from '../../src/model/library-env.js';
import { GiB, MiB } from '../../src/model/size.js';
import { gpuKey } from '../../src/node-daemon/clients/lock-service.js';
import { CORRECT, startNode } from './node.js';

/** What the driver leaves of a 16 GiB GPU. */
const USABLE = 16 * GiB - 393 * MiB;
const claim = (id, uuid, gib, workingSet = gib) => claimEnv(BigInt(id), gpuKey(uuid), gib * GiB, workingSet * GiB);
const sized = (gib, devices = 1) => ({ memory: gib * GiB, steps: 1, devices });

function finish(job) {
  job.begin();
  return job.result;
}

test('tenants on one claim share its memory, and another claim is left alone', async () => {
  const node = await startNode();
  const [uuid] = node.gpus.uuids;
  const first = node.job(sized(3), claim(1, uuid, 4, 2));
  await first.ready;
  expect((await node.daemon.control.status()).gpus[0].tenants).toMatchObject([
    { managedBytes: 3 * GiB, demandBytes: 2 * GiB, limitBytes: 4 * GiB },
  ]);
  expect(await finish(node.job(sized(2), claim(1, uuid, 4, 2)))).toMatchObject({
    outcome: 'out-of-memory',
    stderr: expect.stringContaining("raise the memory in the claim's capacity.requests"),
  });
  expect(await finish(node.job(sized(2), claim(2, uuid, 4)))).toMatchObject({ ...CORRECT, totalMemory: 4 * GiB });
  expect(await finish(first)).toMatchObject(CORRECT);
});

test('claims add up on one GPU, to its size at most, and each GPU has its own limit', async () => {
  const node = await startNode({ gpuCount: 2 });
  const [a, b] = node.gpus.uuids;
  const env = { ...claim(1, a, 2), ...claim(2, b, 3), ...claim(4, a, 3) };
  expect(await finish(node.job(sized(5), env))).toMatchObject({ ...CORRECT, totalMemory: 5 * GiB });
  expect((await finish(node.job(sized(4, 2), env))).stderr).toMatch(/on GPU 1: .* the claimed 3/);
  const excess = { ...claim(1, a, 12), ...claim(2, a, 12) };
  expect(await finish(node.job(sized(1), excess))).toMatchObject({ totalMemory: USABLE });
});

test('GPUBATON_MEMORY lowers a claim but cannot raise it, and a malformed claim is ignored', async () => {
  const node = await startNode();
  const [uuid] = node.gpus.uuids;
  const totalWith = async (env) => (await finish(node.job(sized(1), { ...claim(1, uuid, 4), ...env }))).totalMemory;
  expect(await totalWith({ GPUBATON_MEMORY: String(2 * GiB) })).toBe(2 * GiB);
  expect(await totalWith({ GPUBATON_MEMORY: String(8 * GiB) })).toBe(4 * GiB);
  for (const value of ['', gpuKey(uuid), `${gpuKey(uuid)},8Gi,1`]) {
    expect(await finish(node.job(sized(1), { GPUBATON_CLAIM_1: value }))).toMatchObject({
      totalMemory: USABLE,
      stderr: expect.stringContaining('ignoring GPUBATON_CLAIM_1='),
    });
  }
});
