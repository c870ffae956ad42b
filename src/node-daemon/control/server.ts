import type { IncomingMessage } from 'node:http';
import { json } from 'node:stream/consumers';
import { z } from 'zod';
import { messageOf } from '../../model/user-error.js';
import { READ_ONLY_LIMITS } from '../../system/http/limits.js';
import { sendJson } from '../../system/http/respond.js';
import { createGuardedServer } from '../../system/http/server.js';
import type { Logger } from '../../system/log.js';
import type { LockSettings } from '../../lock/settings.js';
import type { SocketPaths } from '../sockets/paths.js';
import { keepListening, socketSpecOf } from '../sockets/listen.js';
import { RELEASE_PATH, SETTINGS_PATH, settingsChangeSchema, STATUS_PATH, type DaemonStatus } from './api.js';

export interface Controls {
  status(): DaemonStatus;
  configure(change: Partial<LockSettings>): LockSettings;
  reset(): LockSettings;
  release?: (release: boolean) => Promise<void>;
}

async function answer(request: IncomingMessage, controls: Controls): Promise<[code: number, body: unknown]> {
  const route = `${request.method ?? ''} ${request.url ?? ''}`;
  if (route === `GET ${STATUS_PATH}`) return [200, controls.status()];
  if (route === `DELETE ${SETTINGS_PATH}`) return [200, controls.reset()];
  if (controls.release && (route === `PUT ${RELEASE_PATH}` || route === `DELETE ${RELEASE_PATH}`)) {
    await controls.release(request.method === 'PUT');
    return [200, controls.status()];
  }
  if (route !== `PATCH ${SETTINGS_PATH}`) return [404, { error: 'there is no such command' }];
  if (!('content-length' in request.headers)) return [411, { error: 'the body must state its length' }];
  const change = settingsChangeSchema.safeParse(await json(request).catch(() => undefined));
  return change.success ? [200, controls.configure(change.data)] : [400, { error: z.prettifyError(change.error) }];
}

/** JSON over HTTP, on a socket that only the daemon's user can reach. Resolves to a function that stops it. */
export async function serveControl(paths: SocketPaths, log: Logger, controls: Controls): Promise<() => Promise<void>> {
  const server = createGuardedServer({ limits: READ_ONLY_LIMITS, errorKey: 'error', log }, (request, response) => {
    void answer(request, controls)
      .catch((error: unknown) => [500, { error: messageOf(error) }] as const)
      .then(([code, body]) => sendJson(response, body, code));
  });
  const stopKeeping = await keepListening(server, socketSpecOf(paths, 'control'), log);
  return async () => {
    stopKeeping();
    const closed = new Promise((resolve) => server.close(resolve));
    server.closeAllConnections();
    await closed;
  };
}
