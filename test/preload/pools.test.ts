import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterEach, beforeAll, describe, expect, test } from '@jest/globals';
import { LIBRARY_PATH } from '../../src/system/native/paths.js';
import { buildProgram, GiB, machine, programPath, T4 } from '../simgpu/support.js';
import { run } from '../support/processes.js';
import { FIXTURES } from './support/build.js';
import { FakeDaemon, stopDaemons } from './support/fake-daemon.js';

const SOURCE = join(FIXTURES, 'pool_cases.c');

const casesOf = (kind) =>
  [...readFileSync(SOURCE, 'utf8').matchAll(new RegExp(`^CASE\\(${kind}_(\\w+)\\)`, 'gm'))].map(([, name]) => name);

let program;
let twoGpus;
beforeAll(async () => {
  program = buildProgram([programPath('case.c'), SOURCE], '-rdynamic', `-I${programPath('')}`);
  twoGpus = await machine([T4, T4]);
});
afterEach(stopDaemons);

async function passes(name, env = {}) {
  const daemon = await new FakeDaemon().start();
  const library = { LD_PRELOAD: LIBRARY_PATH, GPUBATON_SOCKET_DIR: daemon.dir, GPUBATON_MEMORY: String(4 * GiB) };
  const options = { env: { ...twoGpus.env, ...library, ...env }, timeout: 30_000 };
  expect(await run(program, [name], options)).toMatchObject({ stderr: '', code: 0 });
}

describe('converted', () => {
  test.each(casesOf('either'))('%s', (name) => passes(`either_${name}`));
  test.each(casesOf('converted'))('%s', (name) => passes(`converted_${name}`));
});

describe('left to the driver', () => {
  test.each(casesOf('either'))('%s', (name) => passes(`either_${name}`, { GPUBATON_SWAP: '0' }));
});

test("the library's thread does not spin, as a program's own cuCtxSynchronize does", async () => {
  const gpus = await machine([T4], 20);
  await passes('launch_and_sleep', gpus.env);
  expect(await gpus.gpu()).toMatchObject({ kernels: 40, spinningSeconds: 0 });
  await passes('launch_and_spin', { ...gpus.env, LD_PRELOAD: undefined });
  expect((await gpus.gpu()).spinningSeconds).toBeGreaterThan(0);
});
