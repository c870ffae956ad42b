import { once } from 'node:events';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { afterEach, expect } from '@jest/globals';
import { pino } from 'pino';
import { DEFAULT_SETTINGS } from '../../../src/lock/settings.js';
import { AccountLimiter } from '../../../src/node-daemon/clients/account-limiter.js';
import { Connection } from '../../../src/node-daemon/clients/connection.js';
import { LockService } from '../../../src/node-daemon/clients/lock-service.js';
import { SIMGPU_DIR } from '../../../src/system/native/paths.js';
import { machine, T4 } from '../../simgpu/support.js';
import { scratchDir } from '../../support/processes.js';
import { compile } from './build.js';
import { MiB, OUT, Puppet } from './puppet.js';

export const RESERVED = 400 * MiB;
export const NVML = 'libnvidia-ml.so.1';
export const CUDA = 'libcuda.so.1';

const cleanUps = [];
afterEach(() => {
  for (const cleanUp of cleanUps.splice(0)) cleanUp();
});

/** A puppet on these simulated GPUs, linked against these of their libraries; see fixtures/puppet_memory.c. */
export function puppetOn(gpus, libraries, env) {
  const linked = ['-Wl,--no-as-needed', ...libraries.map((name) => join(SIMGPU_DIR, name))];
  const program = compile('memory-puppet', ['-rdynamic', 'puppet.c', 'puppet_memory.c', ...linked]);
  return new Puppet({ ...gpus.env, ...env }, [program]);
}

export async function withContext(app, ordinal = 0) {
  await app.ok('cuInit', 0);
  await app.ok('cuCtxSetCurrent', await app.ok('cuDevicePrimaryCtxRetain', OUT, ordinal));
  return app;
}

export async function nvmlMemory(app, uuid, { linked = false, version = 2 } = {}) {
  const answer = await app.call('nvml_memory', `=${uuid}`, Number(linked), version, OUT, OUT, OUT, OUT);
  expect(answer).toEqual([0, ...Array(4).fill(expect.any(Number))]);
  const [, total, used, free, reserved] = answer;
  return { total, used, free, reserved };
}

/** Simulated GPUs under the daemon's own lock service. Each pod has a socket, which stands in for its cgroup. */
export async function simulatedNode(specs = [{ ...T4, reserved: RESERVED }]) {
  const gpus = await machine(specs);
  const lock = new LockService(DEFAULT_SETTINGS, pino({ enabled: false }));
  const sizes = specs.flatMap((spec) => [spec, ...(spec.mig ?? [])]);
  lock.setGpus(
    sizes.map(({ memory, reserved }, at) => ({ uuid: gpus.uuids[at], memoryBytes: memory, reservedBytes: reserved })),
  );
  cleanUps.push(() => lock.stop());

  async function pod(name, podEnv = {}) {
    const directory = scratchDir();
    const server = createServer((socket) => {
      socket.on('error', () => {});
      new Connection(socket, `pod/${name}`, new AccountLimiter(), lock).serve();
    });
    await once(server.listen(join(directory, 'lock.sock')), 'listening');
    cleanUps.push(() => server.close());
    const env = { GPUBATON_SOCKET_DIR: directory, ...podEnv };
    return {
      env,
      cuda: (ordinal = 0) => withContext(puppetOn(gpus, [CUDA, NVML], env), ordinal),
      start: () => puppetOn(gpus, [CUDA], env),
      monitor: (extra = {}) => puppetOn(gpus, [NVML], { ...env, ...extra }),
    };
  }
  return { gpus, lock, pod, uuid: gpus.uuids[0] };
}
