import { existsSync } from 'node:fs';
import { hostname } from 'node:os';
import pMap from 'p-map';
import { connect, type KubeClient } from '../../kube/client.js';
import { messageOf, quote, UserError } from '../../model/user-error.js';
import { socketPaths } from '../../node-daemon/sockets/paths.js';
import { controlClient } from '../daemon-client/local.js';
import { findDaemons, readDaemonStatus, type DaemonPod } from '../daemon-client/remote.js';
import type { DaemonAnswer } from './report.js';

/** Fails with a UserError if there is no daemon to ask. */
export type StatusSource = () => Promise<DaemonAnswer[]>;

const CONCURRENCY = 16;
const RELIST_MS = 30_000;

export function localSource(socketDir: string): StatusSource {
  return async () => [{ node: process.env.NODE_NAME ?? hostname(), status: await controlClient(socketDir).status() }];
}

export function clusterSource(client: KubeClient, where: { namespace?: string; node?: string }): StatusSource {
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
    async function read(daemon: DaemonPod): Promise<DaemonAnswer> {
      try {
        return { node: daemon.node, status: await readDaemonStatus(client, daemon) };
      } catch (error) {
        // Its pod may have been replaced.
        staleAt = 0;
        return { node: daemon.node, error: messageOf(error) };
      }
    }
    return pMap(daemons, read, { concurrency: CONCURRENCY });
  };
}

/** This machine's daemon if it has one, or else the kubeconfig's cluster. */
export async function defaultSource(socketDir: string): Promise<StatusSource> {
  const client = existsSync(socketPaths(socketDir).controlDir) ? undefined : await connect();
  return client ? clusterSource(client, {}) : localSource(socketDir);
}
