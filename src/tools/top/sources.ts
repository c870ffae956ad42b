import { hostname } from 'node:os';
import type { KubeClient } from '../../kube/client.js';
import { messageOf, quote, UserError } from '../../model/user-error.js';
import { controlClient } from '../daemon-client/local.js';
import { findDaemons, readDaemonStatus, type DaemonPod } from '../daemon-client/remote.js';
import { mapInParallel } from '../../system/in-parallel.js';
import type { Reading } from './report.js';

/** Fails with a UserError if there is no daemon to ask. */
export type Source = () => Promise<Reading[]>;

const AT_ONCE = 16;
const RELIST_MS = 30_000;

export function localSource(socketDir: string): Source {
  return async () => [{ node: process.env.NODE_NAME ?? hostname(), status: await controlClient(socketDir).status() }];
}

export function clusterSource(client: KubeClient, where: { namespace?: string; node?: string }): Source {
  let daemons: DaemonPod[] = [];
  let staleAt = 0;
  return async () => {
    if (performance.now() >= staleAt) {
      daemons = await findDaemons(client, where);
      if (daemons.length === 0) {
        const place = where.node === undefined ? 'in the cluster' : `on node ${quote(where.node)}`;
        throw new UserError(`no gpubaton daemon runs ${place}; see "kubectl get gpunodes" and "gpubaton doctor"`);
      }
      staleAt = performance.now() + RELIST_MS;
    }
    return mapInParallel(daemons, AT_ONCE, async (daemon): Promise<Reading> => {
      try {
        return { node: daemon.node, status: await readDaemonStatus(client, daemon) };
      } catch (error) {
        // Its pod may have been replaced.
        staleAt = 0;
        return { node: daemon.node, error: messageOf(error) };
      }
    });
  };
}
