import { z } from 'zod';
import { readAssignment, type Assignment } from '../model/assignment.js';
import { hostRequestsOf, requestingSpecSchema, type HostResources } from '../model/host-resources.js';
import { chargedMemory, withinCharge } from '../model/memory-resource.js';
import { fullName } from '../model/names.js';
import { readRequest, type RequestReading } from '../model/request.js';
import type { Labels } from '../model/selector.js';
import { membershipOf, type Membership } from './groups/membership.js';

export interface PodRef {
  namespace: string;
  name: string;
  /** Empty only in requests made by hand. */
  uid: string;
}

/** All that placement needs to know of a pod. */
export interface PodView {
  ref: PodRef;
  /** The `resourceVersion` that this view is of. */
  version?: string;
  priority: number;
  reading: RequestReading;
  /** Its requests for CPU and RAM. */
  host: HostResources;
  schedulerName?: string;
  /** Absent until it is bound. */
  node?: string;
  /** As annotated. It means nothing until the pod is bound, since anyone can write it. */
  assignment?: Assignment;
  /** The distributed job that it seems to belong to. */
  job?: Membership;
  finished: boolean;
  /** Its `preemptionPolicy` is `Never`. */
  neverPreempts?: boolean;
  /** If it is terminating, the Unix time in milliseconds at which its grace period ends. */
  deleteBy?: number;
  /** Kept only for a pod with an assignment, to find its disruption budget. */
  labels?: Labels;
  /** What kube-scheduler last said of why it cannot place the pod. */
  unscheduledBecause?: string;
}

export function keyOf(pod: PodRef): string {
  return pod.uid || fullName(pod);
}

/** Whether a pod that opted in was bound without the extender, and so runs with no shared GPU. */
export function bypassedExtender({ reading, node, assignment, finished }: PodView): boolean {
  return reading.kind === 'request' && node !== undefined && assignment === undefined && !finished;
}

const conditionSchema = z.object({ type: z.string(), status: z.string(), message: z.string().nullish() });

export const podSchema = z
  .object({
    metadata: z.object({
      name: z.string().default(''),
      namespace: z.string().default('default'),
      uid: z.string().default(''),
      resourceVersion: z.string().nullish(),
      annotations: z.record(z.string(), z.string()).nullish(),
      labels: z.record(z.string(), z.string()).nullish(),
      deletionTimestamp: z.string().nullish(),
    }),
    spec: requestingSpecSchema
      .extend({
        nodeName: z.string().nullish(),
        schedulerName: z.string().nullish(),
        priority: z.number().nullish(),
        preemptionPolicy: z.string().nullish(),
        schedulingGroup: z.object({ podGroupName: z.string().nullish() }).nullish(),
      })
      .nullish(),
    status: z.object({ phase: z.string().nullish(), conditions: z.array(conditionSchema).nullish() }).nullish(),
  })
  .transform(({ metadata, spec, status }): PodView => {
    const { namespace, name, uid, annotations, labels, deletionTimestamp } = metadata;
    const assignment = readAssignment(annotations ?? {});
    const reading = withinCharge(readRequest(annotations ?? {}), spec?.nodeName ? 0 : chargedMemory(spec ?? {}));
    const request = reading.kind === 'request' ? reading.request : undefined;
    const group = (spec?.nodeName ? assignment?.share : request)?.group;
    const job = membershipOf({ labels, annotations, podGroupName: spec?.schedulingGroup?.podGroupName, group });
    if (job && request) request.rank = true;
    if (job && assignment) assignment.share.rank = true;
    const unscheduled = status?.conditions?.find((each) => each.type === 'PodScheduled' && each.status === 'False');
    return {
      ref: { namespace, name, uid },
      version: metadata.resourceVersion || undefined,
      priority: spec?.priority ?? 0,
      reading,
      host: hostRequestsOf(spec ?? {}),
      node: spec?.nodeName || undefined,
      schedulerName: spec?.schedulerName || undefined,
      assignment,
      job,
      neverPreempts: spec?.preemptionPolicy === 'Never',
      deleteBy: deletionTimestamp ? Date.parse(deletionTimestamp) : undefined,
      labels: (assignment && labels) ?? undefined,
      finished: status?.phase === 'Succeeded' || status?.phase === 'Failed',
      unscheduledBecause: unscheduled?.message ?? undefined,
    };
  });
