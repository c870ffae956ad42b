import { z } from 'zod';
import type { KubeClient } from '../../kube/client.js';
import { startInformer, type Informer } from '../../kube/informer.js';
import { readAssignment } from '../../model/assignment.js';
import { fullName } from '../../model/names.js';
import type { Logger } from '../../system/log.js';
import type { PodRecord } from '../clients/lock-service.js';
import { claimingSpec, claimingStatus, claimsOf } from './pod-claims.js';

export interface NodeContext {
  client: KubeClient;
  nodeName: string;
  log: Logger;
}

export interface NodePod extends PodRecord {
  /** The GPUs that it was assigned. */
  uuids: string[];
  /** Its `gpubaton.io/group`, as the Binding recorded it. */
  group?: string;
  /** Its ResourceClaims, as namespace/name. */
  claims: string[];
  finished: boolean;
}

export interface PodListener {
  setPod(uid: string, pod: NodePod | undefined): void;
}

const podSchema = z.object({
  metadata: z.object({
    uid: z.string(),
    namespace: z.string(),
    name: z.string(),
    annotations: z.record(z.string(), z.string()).optional(),
  }),
  spec: claimingSpec.extend({ priority: z.number().optional() }).optional(),
  status: claimingStatus.extend({ phase: z.string().optional() }).optional(),
});

function parse(raw: unknown): NodePod & { uid: string } {
  const { metadata, spec, status } = podSchema.parse(raw);
  const { uid, annotations } = metadata;
  const { share, uuids = [] } = readAssignment(annotations) ?? {};
  const finished = status?.phase === 'Succeeded' || status?.phase === 'Failed';
  const claims = claimsOf({ spec, status }).map((name) => fullName({ ...metadata, name }));
  const name = fullName(metadata);
  return { uid, name, share, priority: spec?.priority, uuids, group: share?.group, claims, finished };
}

/** Tells the listeners the names and assignments of this node's pods. */
export function watchPods({ client, nodeName, log }: NodeContext, listeners: readonly PodListener[]): Informer {
  return startInformer({
    client,
    log,
    path: '/api/v1/pods',
    query: { fieldSelector: `spec.nodeName=${nodeName}` },
    parse,
    onUpsert: (pod) => listeners.forEach((listener) => listener.setPod(pod.uid, pod)),
    onDelete: (pod) => listeners.forEach((listener) => listener.setPod(pod.uid, undefined)),
  });
}
