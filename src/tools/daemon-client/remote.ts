import type { KubeClient } from '../../kube/client.js';
import { listComponent, statusPortOf } from '../../kube/components.js';
import { getFromPod } from '../../kube/port-forward.js';
import { fullName } from '../../model/names.js';
import { UserError } from '../../model/user-error.js';
import { STATUS_PATH, statusSchema, type DaemonStatus } from '../../node-daemon/control/api.js';

export interface DaemonPod {
  node: string;
  namespace: string;
  name: string;
  /** Absent if it does not serve its status. */
  port?: number;
}

/** The running daemons, in the order of their nodes' names. `namespace` is gpubaton's own. */
export async function findDaemons(
  client: KubeClient,
  where: { namespace?: string; node?: string } = {},
): Promise<DaemonPod[]> {
  const daemons = (await listComponent(client, 'daemon', where)).map((pod) => {
    const { namespace, name } = pod.metadata;
    return { node: pod.spec.nodeName ?? '', namespace, name, port: statusPortOf(pod) };
  });
  return daemons.sort((a, b) => a.node.localeCompare(b.node, 'en', { numeric: true }));
}

/** By port-forward, so RBAC decides who may. Its failures are UserErrors. */
export async function readDaemonStatus(client: KubeClient, daemon: DaemonPod): Promise<DaemonStatus> {
  const { namespace, name, port } = daemon;
  if (port === undefined)
    throw new UserError(`pod ${fullName(daemon)} runs without --status-listen; upgrade the chart`);
  const { body } = await getFromPod(client, { namespace, name, port }, STATUS_PATH);
  const { data } = statusSchema.safeParse(body);
  if (data) return data;
  throw new UserError(`cannot read the answer of pod ${fullName(daemon)}; use the same version of gpubaton`);
}
