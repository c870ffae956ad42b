import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { fileURLToPath } from 'node:url';
import { PACKAGE_ROOT } from '#gpubaton/system/native/paths.js';

export const CLI = join(PACKAGE_ROOT, 'dist/cli/main.js');
export const ECHO = fileURLToPath(new URL('echo.js', import.meta.url));

const START_TIMEOUT_MS = 120_000;

export interface Server {
  port: number;
  /** The most that it has had resident. */
  peakBytes(): number;
  stop(): Promise<void>;
}

/** Runs a Node.js program until it has logged its port and the message `until`. */
export async function startServer(args: string[], until = 'listening'): Promise<Server> {
  const child = spawn(process.execPath, args, {
    env: { KUBECONFIG: '/dev/null' },
    stdio: ['ignore', 'ignore', 'pipe'],
  });
  const ended = once(child, 'exit');
  const deadline = setTimeout(() => child.kill('SIGKILL'), START_TIMEOUT_MS);
  let log = '';
  for await (const line of createInterface(child.stderr)) {
    log += `${line}\n`;
    const port = /"port":(\d+)/.exec(log)?.[1];
    if (port === undefined || !log.includes(`"msg":"${until}"`)) continue;
    clearTimeout(deadline);
    setImmediate(() => child.stderr.resume());
    return {
      port: Number(port),
      peakBytes: () =>
        Number(/VmHWM:\s*(\d+)/.exec(readFileSync(`/proc/${child.pid ?? 0}/status`, 'utf8'))?.[1]) * 1024,
      stop: async () => {
        child.kill('SIGKILL');
        await ended;
      },
    };
  }
  clearTimeout(deadline);
  throw new Error(`${args.join(' ')} did not start:\n${log}`);
}
