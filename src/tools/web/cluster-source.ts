import { checkAccess, startInformers } from '../../extender/cluster/informers.js';
import { Scheduler } from '../../placement/scheduler.js';
import type { KubeClient } from '../../kube/client.js';
import type { Policy } from '../../model/policy.js';
import { quote, UserError } from '../../model/user-error.js';
import { findDaemons, readDaemonStatus } from '../daemon-client/remote.js';
import type { Logger } from '../../system/log.js';
import { fromScheduler, type PageSource } from './source.js';
import { timelineOf } from './timeline.js';

export interface ClusterOptions {
  title: string;
  policy: Policy;
  /** gpubaton's own. */
  namespace?: string;
  log: Logger;
}

/** Runs informers with the user's own rights, and asks a node's daemon only while its timeline is open. */
export async function clusterSource(
  client: KubeClient,
  { title, policy, namespace, log }: ClusterOptions,
): Promise<PageSource & { stop(): void }> {
  await checkAccess(client);
  const scheduler = new Scheduler({ policy });
  const informers = startInformers(client, scheduler, log);
  await informers.synced;
  return {
    title,
    ...fromScheduler(() => {
      if (informers.isCurrent()) return scheduler;
      throw new UserError('the connection to the cluster is lost and is being retried; the terminal shows why');
    }),
    timeline: async (node) => {
      const [daemon] = await findDaemons(client, { namespace, node });
      if (!daemon) throw new UserError(`no daemon is running on ${quote(node)}; run "gpubaton doctor"`);
      return timelineOf(await readDaemonStatus(client, daemon));
    },
    stop: () => informers.stop(),
  };
}
