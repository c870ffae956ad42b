import { once } from 'node:events';
import { request, type IncomingMessage } from 'node:http';
import { json } from 'node:stream/consumers';
import { z } from 'zod';
import { messageOf, UserError } from '../../model/user-error.js';
import type { LockSettings } from '../../lock/settings.js';
import { socketPaths } from '../../node-daemon/sockets/paths.js';
import {
  RELEASE_PATH,
  SETTINGS_PATH,
  settingsSchema,
  STATUS_PATH,
  statusSchema,
  type DaemonStatus,
} from '../../node-daemon/control/api.js';

export interface ControlClient {
  status(): Promise<DaemonStatus>;
  /** Resolves to all the settings, as they now are. */
  configure(change: Partial<LockSettings>): Promise<LockSettings>;
  /** Restores the settings that a restart would give. */
  reset(): Promise<LockSettings>;
  /** Asks the daemon to close NVML, or takes that back. It does not wait for the outcome. */
  release(release: boolean): Promise<DaemonStatus>;
}

const TIMEOUT_MS = 10_000;
const refusalSchema = z.object({ error: z.string() });

function explain(error: unknown, socketPath: string): string {
  const { code } = error as NodeJS.ErrnoException;
  if (code === 'ENOENT' || code === 'ECONNREFUSED') {
    return `no daemon is listening on ${socketPath}; start "gpubaton daemon", or name its directory with --socket-dir`;
  }
  if (code === 'EACCES') return `you may not use ${socketPath}; run this as the daemon's user or as root`;
  const cause = code === 'ABORT_ERR' ? `no answer in ${TIMEOUT_MS / 1000} s` : messageOf(error);
  return `cannot talk to the daemon on ${socketPath} (${cause}); look at its log`;
}

/** A client of the daemon that serves `socketDir`. Its failures are UserErrors. */
export function controlClient(socketDir: string): ControlClient {
  const socketPath = socketPaths(socketDir).control;

  async function call<T>(schema: z.ZodType<T>, method: string, path: string, body?: unknown): Promise<T> {
    let reply: unknown;
    try {
      const outgoing = request({ socketPath, method, path, agent: false, signal: AbortSignal.timeout(TIMEOUT_MS) });
      outgoing.end(body === undefined ? undefined : JSON.stringify(body));
      const [response] = (await once(outgoing, 'response')) as [IncomingMessage];
      reply = await json(response);
    } catch (error) {
      throw new UserError(explain(error, socketPath));
    }
    const refusal = refusalSchema.safeParse(reply).data;
    if (refusal) throw new UserError(`the daemon refused: ${refusal.error}`);
    const { data } = schema.safeParse(reply);
    if (data === undefined) throw new UserError("cannot read the daemon's answer; use the same version of gpubaton");
    return data;
  }

  return {
    status: () => call(statusSchema, 'GET', STATUS_PATH),
    configure: (change) => call(settingsSchema, 'PATCH', SETTINGS_PATH, change),
    reset: () => call(settingsSchema, 'DELETE', SETTINGS_PATH),
    release: (release) => call(statusSchema, release ? 'PUT' : 'DELETE', RELEASE_PATH),
  };
}
