import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import { beforeAll, expect, test } from '@jest/globals';
import { LIBRARY_ENV } from '../../src/model/library-env.js';
import { GiB } from '../../src/model/size.js';
import { LIBRARY_PATH, PACKAGE_ROOT } from '../../src/system/native/paths.js';
import { buildProgram } from '../simgpu/support.js';
import { start, waitFor } from '../support/processes.js';
import { startNode } from './node.js';

const SOURCES = join(PACKAGE_ROOT, 'test/end-to-end/allocators');

let program;
beforeAll(() => {
  const names = readdirSync(SOURCES).filter((name) => name.endsWith('.c'));
  program = buildProgram(
    names.map((name) => join(SOURCES, name)),
    '-Wl,--no-as-needed',
    '-ldl',
  );
});

/** A process that makes a framework's pattern of driver calls. It exits at the first wrong answer or wrong byte. */
function startTenant(node, pattern, env) {
  const tenant = start(program, [pattern], {
    env: {
      ...node.gpus.env,
      NVIDIA_VISIBLE_DEVICES: undefined,
      CUDA_VISIBLE_DEVICES: undefined,
      LD_PRELOAD: LIBRARY_PATH,
      [LIBRARY_ENV.socketDir]: node.daemon.socketDir,
      GPUBATON_DAEMON_WAIT_MS: '60000',
      ...env,
    },
  });
  return {
    async run(command) {
      const expected = `${tenant.stdout}done\n`;
      tenant.child.stdin.write(`${command}\n`);
      await waitFor(() => tenant.stdout === expected || tenant.stderr || tenant.child.signalCode);
      expect({ command, stdout: tenant.stdout, stderr: tenant.stderr }).toEqual({
        command,
        stdout: expected,
        stderr: '',
      });
    },
    evictedBytes: () => node.evictedBytes(tenant),
  };
}

const expectEvicted = async (tenant) => expect(await tenant.evictedBytes()).toBeGreaterThan(0);

const DECLARED = { [LIBRARY_ENV.memory]: String(12 * GiB) };

test.each([
  ['jax', 'jax', 'nothing declared', {}],
  ['vllm', 'vllm', 'nothing declared', {}],
  ['jax', 'vllm', '12 GiB declared', DECLARED],
  ['llama.cpp', 'llama.cpp', 'nothing declared', {}],
  ['nccl', 'nccl', 'nothing declared', {}],
])('the calls of %s and %s, with %s, exceed the GPU together and keep their data', async (first, second, _, env) => {
  const node = await startNode({ quantum: '50ms' });
  const [tenant, other] = [first, second].map((pattern) => startTenant(node, pattern, env));
  await tenant.run('start');
  await other.run('start');

  await expectEvicted(tenant);
  await tenant.run('query');
  await expectEvicted(tenant);
  await tenant.run('step');
  await expectEvicted(other);

  await other.run('change');
  await tenant.run('step');
  await other.run('change-back');
  await other.run('step');
  await expectEvicted(tenant);
  await tenant.run('finish');
  await other.run('finish');
  const [gpu] = (await node.gpus.stats()).gpus;
  expect(gpu).toMatchObject({ contexts: 2, residentBytes: 0 });
  expect(gpu.unswappableBytes).toBeLessThan(GiB);
});
