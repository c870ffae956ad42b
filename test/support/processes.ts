import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterAll } from '@jest/globals';
import { PACKAGE_ROOT } from '../../src/system/native/paths.js';

export const CLI = join(PACKAGE_ROOT, 'dist/cli/main.js');

const children = [];
const directories = [];

afterAll(async () => {
  await Promise.all(children.map((child) => child.stop('SIGKILL')));
  for (const directory of directories) rmSync(directory, { recursive: true, force: true });
});

/** Removed when the test file ends. */
export function scratchDir() {
  directories.push(mkdtempSync(join(tmpdir(), 'gpubaton-')));
  return directories.at(-1);
}

/** Polls until `check` returns something truthy without throwing. */
export async function waitFor(check, { timeoutMs = 30_000, intervalMs = 20 } = {}) {
  const deadline = Date.now() + timeoutMs;
  for (;;) {
    let cause;
    try {
      const result = await check();
      if (result) return result;
    } catch (error) {
      cause = error;
    }
    if (Date.now() > deadline) throw new Error(`timed out waiting for ${check}`, { cause });
    await sleep(intervalMs);
  }
}

/** Starts a process that is killed when the test file ends. It never sees the developer's own cluster. */
export function start(command, args = [], { env = {}, input = undefined, ...options } = {}) {
  const child = spawn(command, args, {
    env: { ...process.env, KUBECONFIG: '/dev/null', KUBERNETES_SERVICE_HOST: undefined, ...env },
    ...options,
  });
  const started = {
    child,
    stdout: '',
    stderr: '',
    done: once(child, 'close').then(([code, signal]) => ({
      code,
      signal,
      stdout: started.stdout,
      stderr: started.stderr,
    })),
    async stop(signal = 'SIGTERM') {
      if (child.exitCode !== null || child.signalCode !== null || child.pid === undefined) return;
      child.kill(signal);
      await once(child, 'exit');
    },
  };
  child.stdout?.setEncoding('utf8').on('data', (text) => (started.stdout += text));
  child.stderr?.setEncoding('utf8').on('data', (text) => (started.stderr += text));
  child.stdin?.on('error', () => {});
  if (input !== undefined) child.stdin.end(input);
  children.push(started);
  return started;
}

export const run = (command, args = [], options = {}) => start(command, args, { input: '', ...options }).done;

/** The built command, as users run it. */
export const startCli = (args, options = {}) => start(process.execPath, [CLI, ...args], options);
export const runCli = (args, options = {}) => run(process.execPath, [CLI, ...args], options);
