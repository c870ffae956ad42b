import { awaitsDriver, isReleased } from '../../../model/driver-state.js';
import { GPU_RESOURCE } from '../../../model/names.js';
import { countOf, someOf } from '../../../model/words.js';
import { DRA_DRIVER } from '../../../node-daemon/dra/names.js';
import { findGpuLabel, isForVirtualMachines, isLeftAlone } from '../../../node-daemon/driver/labels.js';
import { fail, ifRead, need, ok, warn, type CheckResult } from '../finding.js';
import type { AnnotationsFacts, ClusterFacts, CommonFacts, DraFacts } from './facts.js';
import { fixOfLimitations, limitationsIn } from './limitations.js';
import { describePauses, pausedNodes } from './maintenance.js';
import { NAMES, REINSTALL } from './objects.js';
import { judgeReplicas } from './workloads.js';

const RESET_GPU = 'run nvidia-smi on the node and look for an Xid in dmesg; reset the GPU or reboot';
const daemonLog = (namespace: string): string =>
  `read the daemon's log there ("kubectl -n ${namespace} get pods -o wide")`;

/** For when every GPU belongs to a daemon that is not using NVML. The check of the drivers has said why. */
function judgeWithdrawn(withdrawn: readonly { problem?: string }[]): CheckResult {
  const judge = withdrawn.some(isReleased) ? warn : fail;
  return judge('no GPU takes new pods at present', 'see what the check "drivers" says');
}

export function checkDaemons(facts: CommonFacts): CheckResult {
  const daemonSet = need(facts.daemonSet);
  if (!daemonSet) return fail(`${facts.namespace} has no DaemonSet ${NAMES.daemon}`, REINSTALL);
  const { desiredNumberScheduled: wanted, numberReady: ready, updatedNumberScheduled: updated } = daemonSet.status;
  if (wanted === 0) {
    const fix = `label the GPU nodes nvidia.com/gpu.present=true, or set daemon.nodeSelector and daemon.tolerations to suit them`;
    return fail(`no node suits ${NAMES.daemon}`, fix);
  }
  return judgeReplicas(facts, { ...daemonSet.metadata, wanted, ready, updated }, 'no pod can get a GPU or take turns');
}

/** A GPU in prohibited compute mode is unhealthy too, and needs no reset. */
function fixOfUnhealthy(facts: ClusterFacts, unhealthy: number): string {
  const prohibited = limitationsIn(facts).filter(({ reason }) => reason === 'Prohibited');
  return prohibited.length >= unhealthy ? 'set the compute mode to DEFAULT with "nvidia-smi -c"' : RESET_GPU;
}

export function checkGpus(facts: AnnotationsFacts): CheckResult[] {
  const { gpuNodes, namespace } = facts;
  const gpus = need(gpuNodes).flatMap(({ metadata, status }) =>
    status.gpus.map((gpu) => ({ ...gpu, node: metadata.name, name: `GPU ${gpu.index} of ${metadata.name}` })),
  );
  if (gpus.length === 0) {
    const fix = `the daemon's pod needs the driver: set runtimeClassName (or gpuBy), and ${daemonLog(namespace)}`;
    return [fail('no daemon has published a GPU', fixOfLimitations(facts) ?? fix)];
  }
  const isWithdrawn = (gpu: { problem?: string }): boolean => isReleased(gpu) || awaitsDriver(gpu);
  if (gpus.every(isWithdrawn)) return [judgeWithdrawn(gpus)];
  const usable = gpus.filter(({ healthy }) => healthy);
  const broken = gpus
    .filter((gpu) => !gpu.healthy && !isWithdrawn(gpu))
    .map(({ name, problem }) => `${name} (${problem ?? 'cause unknown'})`);
  const fixed = gpus.filter(({ managedMemory }) => !managedMemory).map(({ name }) => name);
  const verdicts: CheckResult[] = [];
  if (broken.length > 0) {
    const judge = usable.length === 0 ? fail : warn;
    verdicts.push(judge(`unhealthy: ${someOf(broken)}`, fixOfUnhealthy(facts, broken.length)));
  }
  if (fixed.length > 0) {
    verdicts.push(
      warn(
        `no managed memory, so no swapping, on ${someOf(fixed)}`,
        'pass the whole GPU through, or enable unified memory on the vGPU',
      ),
    );
  }
  const nodes = new Set(usable.map(({ node }) => node)).size;
  return verdicts.length > 0 ? verdicts : [ok(`${countOf(usable.length, 'healthy GPU')} on ${countOf(nodes, 'node')}`)];
}

export function nodesWithGpus(facts: ClusterFacts): Set<string> {
  if (facts.mode === 'dra')
    return new Set(need(facts.slices).flatMap(({ spec }) => (spec.devices.length > 0 ? [spec.nodeName] : [])));
  return new Set(
    need(facts.gpuNodes).flatMap(({ metadata, status }) => (status.gpus.length > 0 ? [metadata.name] : [])),
  );
}

/** Also the nodes whose only GPUs cannot be offered. Their daemons have the driver. */
export function nodesThatSeeGpus(facts: ClusterFacts): Set<string> {
  return new Set([...nodesWithGpus(facts), ...limitationsIn(facts).map(({ node }) => node)]);
}

/** A daemon that has never had a GPU publishes nothing, so only its node's labels show that it should have one. */
export function checkDrivers(facts: ClusterFacts): CheckResult[] {
  const { nodes, ownPods } = facts;
  const published = new Set([...nodesThatSeeGpus(facts), ...pausedNodes(facts).map(({ node }) => node)]);
  const daemons = (ifRead(ownPods) ?? []).filter(({ metadata }) => metadata.name.startsWith(NAMES.daemon));
  const served = new Set(daemons.map(({ spec }) => spec.nodeName));
  const blind = need(nodes)
    .filter(({ metadata: { labels } }) => findGpuLabel(labels) && !isForVirtualMachines(labels) && !isLeftAlone(labels))
    .map(({ metadata }) => metadata.name)
    .filter((name) => served.has(name) && !published.has(name));
  const pauses = describePauses(facts);
  if (blind.length === 0) return pauses;
  const fix = `install the driver or set runtimeClassName, and ${daemonLog(facts.namespace)}`;
  return [warn(`labelled as having a GPU, but the daemon sees none: ${someOf(blind)}`, fix), ...pauses];
}

export function checkDevicePlugin({ nodes, gpuNodes, namespace }: AnnotationsFacts): CheckResult[] {
  const usable = need(gpuNodes).filter(({ status }) => status.gpus.some(({ healthy }) => healthy));
  // The check `gpus` has already reported this.
  if (usable.length === 0) return [];
  const offers = new Map(need(nodes).map(({ metadata, status }) => [metadata.name, status.allocatable[GPU_RESOURCE]]));
  const silent = usable.map(({ metadata }) => metadata.name).filter((name) => (offers.get(name) ?? '0') === '0');
  if (silent.length === 0) return [ok(`every node with a healthy GPU offers ${GPU_RESOURCE}`)];
  const fix = `the daemon has not registered with the kubelet; ${daemonLog(namespace)}`;
  return [(silent.length === usable.length ? fail : warn)(`${GPU_RESOURCE} is not offered by ${someOf(silent)}`, fix)];
}

export function checkSlices(facts: DraFacts): CheckResult {
  const paused = pausedNodes(facts);
  const devices = need(facts.slices)
    .filter(({ spec }) => !paused.some(({ node }) => node === spec.nodeName))
    .flatMap(({ spec }) => spec.devices.map(({ taints }) => ({ node: spec.nodeName, taints })));
  if (devices.length === 0 && paused.length > 0) return judgeWithdrawn(paused);
  if (devices.length === 0) {
    const fix = `the daemon needs a healthy GPU, the driver (runtimeClassName) and the right daemon.kubeletDir; ${daemonLog(facts.namespace)}`;
    return fail('no daemon has published a device in a ResourceSlice', fixOfLimitations(facts) ?? fix);
  }
  const tainted = devices.filter(({ taints }) => taints.length > 0).map(({ node }) => node);
  if (tainted.length === 0)
    return ok(
      `${countOf(devices.length, 'device')} on ${countOf(new Set(devices.map(({ node }) => node)).size, 'node')}`,
    );
  return (tainted.length === devices.length ? fail : warn)(
    `devices are tainted on ${someOf([...new Set(tainted)])}`,
    fixOfUnhealthy(facts, tainted.length),
  );
}

export function checkDeviceClass({ deviceClass }: DraFacts): CheckResult {
  if (need(deviceClass)) return ok(`the DeviceClass ${DRA_DRIVER} exists`);
  return fail(
    `there is no DeviceClass ${DRA_DRIVER}, so claims stay Pending`,
    `on Kubernetes 1.34 or later, ${REINSTALL}`,
  );
}
