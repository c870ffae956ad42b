import { dirname } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterEach, expect } from '@jest/globals';
import { LIBRARY_PATH } from '../../../src/system/native/paths.js';
import { start } from '../../support/processes.js';
import { buildDriver, buildPuppet } from './build.js';
import { FakeDaemon, stopDaemons, until } from './fake-daemon.js';

export const MiB = 2 ** 20;
export const GiB = 2 ** 30;
export const OUT = '@';
export const OUT_OF_MEMORY = 2;
export const GPU0 = 'a0a0a0a0-a0a0-a0a0-a0a0-a0a0a0a0a0a0';
export const GPU1 = 'a1a1a1a1-a1a1-a1a1-a1a1-a1a1a1a1a1a1';
export const PRIMARY = 0x100;

/** Gives a wrong library the time to do what it must not. A right one passes however long this takes. */
export const chanceToMisbehave = () => sleep(40);

const LIFETIME_MS = 30_000;

const puppets = [];

// Whatever a test left it doing, a process must exit cleanly and print nothing that the test did not ask about.
afterEach(async () => {
  const ending = puppets.splice(0);
  const outcomes = await Promise.all(ending.map((puppet) => puppet.end()));
  await stopDaemons();
  expect(outcomes).toEqual(ending.map((puppet) => ({ code: 0, stderr: puppet.expectedStderr })));
});

/** A process under the library; see fixtures/puppet.c. */
export class Puppet {
  expectedStderr = '';
  #calls = 0;
  #answers = new Map();

  constructor(env, [command, ...args] = [buildPuppet()]) {
    this.process = start(command, args, {
      env: { LD_PRELOAD: LIBRARY_PATH, LD_LIBRARY_PATH: dirname(buildDriver()), ...env },
      // A deadlock then fails the call that met it.
      timeout: LIFETIME_MS,
      killSignal: 'SIGKILL',
    });
    let partial = '';
    this.process.child.stdout.on('data', (text) => {
      const lines = (partial + text).split('\n');
      partial = lines.pop();
      for (const [id, ...values] of lines.map((line) => line.split(' '))) this.#answers.get(id)?.(values.map(Number));
    });
    this.died = this.process.done.then(({ code, signal, stderr }) => `exited with ${code ?? signal}: ${stderr}`);
    puppets.push(this);
  }

  /** Resolves to the result, followed by the outputs. */
  callOn(thread, name, ...args) {
    const id = String(++this.#calls);
    const words = args.map((arg) => (Array.isArray(arg) ? `{${arg}}` : arg));
    this.process.child.stdin.write(`${[thread, id, name, ...words].join(' ')}\n`);
    return Promise.race([new Promise((resolve) => this.#answers.set(id, resolve)), this.died]);
  }

  call = (name, ...args) => this.callOn(0, name, ...args);

  /** Expects success, and resolves to the first output. */
  async ok(name, ...args) {
    const answer = await this.call(name, ...args);
    expect([name, answer[0] === 0 || answer]).toEqual([name, true]);
    return answer[1];
  }

  launch = (thread = 0, count = 1) => this.callOn(thread, 'launch_many', count);

  /** What the driver has recorded, of the kinds that begin with `prefix`. */
  events = (prefix = '') =>
    [...this.process.stdout.matchAll(/^# (.*)\n/gm)]
      .map(([, event]) => event)
      .filter((event) => event.startsWith(prefix));

  sees = (prefix, count = 1) => until(() => this.events(prefix).length >= count);

  async end() {
    this.process.child.stdin.end();
    const { code, stderr } = await this.process.done;
    return { code, stderr };
  }

  async warns(line) {
    this.expectedStderr += `gpubaton: ${line}\n`;
    await until(() => this.process.stderr.length >= this.expectedStderr.length);
    expect(this.process.stderr).toBe(this.expectedStderr);
  }
}

/** A puppet with the first GPU's primary context, current on its first `threads` threads, and its daemon. */
export async function setUp({ env = {}, on = {}, threads = 1, daemon = undefined, command = undefined } = {}) {
  daemon ??= await new FakeDaemon().start();
  Object.assign(daemon.on, on);
  const app = new Puppet({ GPUBATON_SOCKET_DIR: daemon.dir, ...env }, command);
  await app.ok('cuDevicePrimaryCtxRetain', OUT, 0);
  for (let thread = 0; thread < threads; thread++) await app.callOn(thread, 'cuCtxSetCurrent', PRIMARY);
  return { app, daemon };
}
