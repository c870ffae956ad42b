// Creates the probe's pod, follows it, and removes it. What it finds is judged in judge.ts.
import { setTimeout as sleep } from 'node:timers/promises';
import { z } from 'zod';
import { ifNotFound, wasRefused } from '../../../kube/api-error.js';
import type { KubeClient } from '../../../kube/client.js';
import { podPath } from '../../../kube/pods.js';
import { messageOf } from '../../../model/user-error.js';
import { pause } from '../../../system/pause.js';
import { claimSchema, eventSchema, podSchema } from '../cluster/facts.js';
import type { Admission, AllocatedDevice, ClusterFacts, DaemonSet, Pod, WarningEvent } from '../cluster/facts.js';
import { DRA_API } from '../cluster/objects.js';
import { attempt, FactReader } from '../cluster/reader.js';
import { awaitsSandbox } from '../cluster/start-failure.js';
import { checkAdmission } from '../cluster/webhook.js';
import { ifRead, type Fact } from '../finding.js';
import { probeClaim, probePod, type ProbeSpec } from './manifests.js';
import { progressOf } from './progress.js';

export interface ProbeRun {
  spec: ProbeSpec;
  admission: Fact<Admission>;
  /** As last seen. The value is undefined if someone else deleted the pod. */
  pod?: Fact<Pod | undefined>;
  events: WarningEvent[];
  /** What the scheduler gave the pod's claim. */
  device?: Fact<AllocatedDevice | undefined>;
  /** Why the pod may still exist. */
  leftBehind?: string;
}

const POLL_MS = 500;
/** A scheduler, an image pull or a sandbox often fails once or twice and then succeeds. */
const STUCK_MS = 30_000;
const REMOVAL_MS = 30_000;

const claimEventSchema = z.object({ object: claimSchema });
const createdSchema = z.object({ metadata: z.object({ resourceVersion: z.string() }) });
const claimsPath = ({ namespace }: ProbeSpec): string => `${DRA_API}/namespaces/${namespace}/resourceclaims`;

/** A claim loses its allocation as its pod ends, so polling could miss it. A watch replays every change. */
async function readAllocation(
  client: KubeClient,
  spec: ProbeSpec,
  resourceVersion: string,
): Promise<AllocatedDevice | undefined> {
  const fieldSelector = `metadata.name=${spec.name}`;
  const query = new URLSearchParams({ watch: 'true', fieldSelector, resourceVersion }).toString();
  for await (const event of await client.stream(`${claimsPath(spec)}?${query}`, AbortSignal.timeout(REMOVAL_MS))) {
    const device = claimEventSchema.parse(event).object.status.allocation?.devices.results[0];
    if (device) return device;
  }
  return undefined;
}

async function follow(
  read: FactReader,
  spec: ProbeSpec,
  signal: AbortSignal,
): Promise<Pick<ProbeRun, 'pod' | 'events'>> {
  const { namespace, name } = spec;
  const deadline = performance.now() + spec.timeoutMs;
  let movedAt = performance.now();
  let events: WarningEvent[] = [];
  for (;;) {
    const fact = await read.get(`pods in ${namespace}`, podPath(spec), podSchema);
    const pod = ifRead(fact);
    if (pod && awaitsSandbox(pod)) {
      const [path, fieldSelector] = [`/api/v1/namespaces/${namespace}/events`, `involvedObject.name=${name}`];
      events = ifRead(await read.list('events', path, eventSchema, { fieldSelector })) ?? events;
    }
    const progress = pod ? progressOf(pod, events) : 'value' in fact ? 'ended' : 'stuck';
    const now = performance.now();
    if (progress === 'moving') movedAt = now;
    const isOver = progress === 'ended' || now > deadline || now - movedAt > STUCK_MS;
    if (isOver || !(await pause(POLL_MS, signal))) return { pod: fact, events };
  }
}

async function remove(client: KubeClient, spec: ProbeSpec): Promise<string | undefined> {
  const deadline = performance.now() + REMOVAL_MS;
  let cause = 'it is still terminating';
  let method = 'DELETE';
  while (performance.now() < deadline) {
    try {
      if ((await client.request(method, podPath(spec)).catch(ifNotFound)) === undefined) return undefined;
      method = 'GET';
    } catch (error) {
      cause = messageOf(error);
      if (wasRefused(error)) break;
    }
    await sleep(POLL_MS);
  }
  return cause;
}

async function drive(
  client: KubeClient,
  facts: ClusterFacts,
  spec: ProbeSpec,
  pod: Pod,
  signal: AbortSignal,
): Promise<Partial<ProbeRun>> {
  const read = new FactReader(client);
  if (facts.mode === 'annotations') {
    const isInjected = checkAdmission({ ...facts, admission: { value: { admitted: pod } } }).status === 'ok';
    return isInjected ? follow(read, spec, signal) : {};
  }
  const body = probeClaim(facts, pod, spec.node);
  const claim = await attempt(`create resourceclaims in ${spec.namespace}`, async () =>
    createdSchema.parse(await client.request('POST', claimsPath(spec), { body })),
  );
  if ('unread' in claim) return { pod: claim };
  const followed = await follow(read, spec, signal);
  if (signal.aborted || !followed.pod || !ifRead(followed.pod)?.spec.nodeName) return followed;
  const { resourceVersion } = claim.value.metadata;
  const device = await attempt(`watch resourceclaims in ${spec.namespace}`, () =>
    readAllocation(client, spec, resourceVersion),
  );
  return { ...followed, device };
}

/** `signal` cuts the waiting short. The pod is removed however this ends. */
export async function runProbe(
  client: KubeClient,
  facts: ClusterFacts,
  daemonSet: DaemonSet,
  spec: ProbeSpec,
  signal: AbortSignal,
): Promise<ProbeRun> {
  const admission = await new FactReader(client).create(spec.namespace, probePod(daemonSet, spec));
  const run: ProbeRun = { spec, admission, events: [] };
  const outcome = ifRead(admission);
  if (outcome && 'refused' in outcome) return run;
  try {
    if (outcome) Object.assign(run, await drive(client, facts, spec, outcome.admitted, signal));
  } finally {
    // A request whose answer was lost may have made the pod all the same.
    const leftBehind = await remove(client, spec);
    if (outcome) run.leftBehind = leftBehind;
  }
  return run;
}
