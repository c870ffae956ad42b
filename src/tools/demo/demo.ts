import { setMaxListeners } from 'node:events';
import { mkdtemp, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import type { ClusterNode } from '../../files/placement-settings.js';
import type { Manifest } from '../../files/manifests.js';
import type { Policy } from '../../model/policy.js';
import { formatSize } from '../../model/size.js';
import { UserError } from '../../model/user-error.js';
import type { Logger } from '../../system/log.js';
import { printable } from '../../model/printable.js';
import { readAuthority } from '../../pki/directory.js';
import { startWebhook } from '../../webhook/server.js';
import { admit } from './admit.js';
import { gpuContainers } from './container-env.js';
import { createPods } from './create-pods.js';
import { describeAdmissions, describeDecisions, describeRuns } from './describe.js';
import { SPEED } from './machine.js';
import type { DemoRecord } from './page-source.js';
import type { Pod } from './pod.js';
import { BLOCK_BYTES, fitsWorkload, runOnNode, type PlacedPod, type PodRun } from './run-pods.js';
import { schedule } from './schedule.js';
import { describeThreeWays, measureThreeWays } from './three-ways.js';

export interface DemoOptions {
  manifests: readonly Manifest[];
  nodes: readonly ClusterNode[];
  policy: Policy;
  log: Logger;
  print: (text: string) => void;
  signal: AbortSignal;
}

/** Each pod becomes a process on this machine. */
const MAX_PODS = 40;

function firstPods({ manifests, print }: DemoOptions): Pod[] {
  const pods: Pod[] = [];
  for (const manifest of manifests) {
    for (const pod of createPods(manifest)) {
      if (pods.push(pod) <= MAX_PODS) continue;
      print(`The manifests make more than ${MAX_PODS} pods; the demo takes the first ${MAX_PODS}.\n`);
      return pods.slice(0, MAX_PODS);
    }
  }
  if (pods.length > 0) return pods;
  throw new UserError('the manifests make no pods; include a Pod, or a workload such as a Deployment or a Job');
}

async function showAdmission(pods: readonly Pod[], directory: string, { log, print }: DemoOptions): Promise<Pod[]> {
  const certDir = join(directory, 'certs');
  const webhook = await startWebhook({ address: { host: '127.0.0.1', port: 0 }, certDir, log });
  try {
    const target = { port: webhook.port, ca: await readAuthority(certDir) };
    const admissions = await Promise.all(pods.map(async (pod) => ({ pod, admission: await admit(pod, target) })));
    print(`\n1. The webhook admits the pods\n\n${describeAdmissions(admissions)}`);
    const admitted = admissions.flatMap(({ admission }) => ('pod' in admission ? [admission.pod] : []));
    return admitted.filter((pod) => gpuContainers(pod).length > 0);
  } finally {
    await webhook.stop();
  }
}

async function showRuns(placed: readonly PlacedPod[], directory: string, options: DemoOptions): Promise<PodRun[]> {
  const { nodes, print, signal } = options;
  print("\n3. A sample workload runs with each pod's injected environment (█ holds the GPU, ▪ briefly, · does not)\n");
  if (placed.length === 0) print('\nNo pod was placed.\n');
  for (const { pod } of placed.filter((each) => !fitsWorkload(each))) {
    print(`\n${printable(pod.metadata.name)} is left out: the sample workload needs ${formatSize(BLOCK_BYTES)}.\n`);
  }
  const all: PodRun[] = [];
  for (const [index, node] of nodes.entries()) {
    const here = placed.filter((pod) => pod.node === node && fitsWorkload(pod));
    if (here.length === 0) continue;
    const runs = await runOnNode(node, here, join(directory, `node-${index}`), signal);
    print(`\n${describeRuns(node, runs)}`);
    all.push(...runs);
  }
  const failed = all.filter(({ result }) => result.outcome !== 'ok');
  const faults = failed.map(({ pod, result }) => printable(`${pod.metadata.name}: ${result.stderr.trim()}`));
  if (faults.length > 0) throw new UserError(`the sample workload failed\n${faults.join('\n')}`);
  return all;
}

/** Runs a pod's lifecycle on this machine. Only the GPUs and Kubernetes' own components are simulated. */
export async function runDemo(options: DemoOptions): Promise<DemoRecord> {
  const { print, signal } = options;
  const pods = firstPods(options);
  // Every workload listens, and Node warns of a leak past ten.
  setMaxListeners(Infinity, signal);
  const directory = await mkdtemp(join(tmpdir(), 'gpubaton-'));
  try {
    print(
      `The webhook, extender, daemon and library are real. The GPUs are simulated, at ${SPEED} times real speed.\n`,
    );
    const decisions = await schedule(await showAdmission(pods, directory, options), options);
    print(`\n2. The extender scores each node from 0 to 10, and binds\n\n${describeDecisions(decisions)}`);
    const placed = decisions.flatMap((decision) => decision.placed ?? []);
    const runs = await showRuns(placed, directory, options);

    print('\n4. Two 12Gi jobs on one 16Gi GPU, measured in simulated seconds\n\n');
    print(describeThreeWays(await measureThreeWays(join(directory, 'three-ways'), signal)));
    return { placed, runs };
  } finally {
    await rm(directory, { recursive: true, force: true });
  }
}
