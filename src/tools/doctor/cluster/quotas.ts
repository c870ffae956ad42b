import { flagIn } from '../../../kube/components.js';
import { chargedMemory, IGNORE_RESOURCE, isShortOfResource, MEMORY_QUOTA_KEY } from '../../../model/memory-resource.js';
import { GPU_RESOURCE, MEMORY_RESOURCE } from '../../../model/names.js';
import { DEFAULT_GPU_SIZE, formatSize, GiB, parseSize } from '../../../model/size.js';
import { UserError } from '../../../model/user-error.js';
import { countOf, someOf } from '../../../model/words.js';
import { fail, ifRead, need, ok, unknown, warn, type CheckResult } from '../finding.js';
import type { AnnotationsFacts, Quota } from './facts.js';
import { argsOf, NAMES, namesOf, unmetCondition } from './objects.js';

const SLOTS_KEY = `requests.${GPU_RESOURCE}`;

const addsResource = (args: string[]): boolean => args.includes('--memory-resource');

/** A scheduler's configuration cannot be read through the API, but its refusals show it. */
export function checkMemoryResource({ sharingPods, webhook, scheduler, nodes }: AnnotationsFacts): CheckResult[] {
  const carriers = need(sharingPods).filter(({ spec }) => chargedMemory(spec) > 0);
  const stuck = carriers.filter((pod) => isShortOfResource(unmetCondition(pod, 'PodScheduled')?.message));
  if (stuck.length > 0) {
    const schedulers = someOf([...new Set(stuck.map(({ spec }) => spec.schedulerName ?? 'default-scheduler'))]);
    const message = `the configuration of ${schedulers} does not ignore ${MEMORY_RESOURCE}, which no node offers, so these stay Pending`;
    return [fail(`${message}: ${namesOf(stuck)}`, IGNORE_RESOURCE)];
  }
  const offering = (ifRead(nodes) ?? []).filter(({ status }) => MEMORY_RESOURCE in status.allocatable);
  if (offering.length > 0) {
    const names = someOf(offering.map(({ metadata }) => metadata.name));
    const message = `${MEMORY_RESOURCE} is offered by ${names}, so the kubelet fails pods that exceed it`;
    return [warn(message, "remove it from the nodes' status, and from whatever puts it there")];
  }
  if (carriers.some(({ spec }) => spec.nodeName)) return [ok(`the scheduler places pods that have ${MEMORY_RESOURCE}`)];
  if (!addsResource(argsOf(ifRead(webhook))) || ifRead(scheduler)?.metadata.name !== NAMES.extender) return [];
  const message = `not checked: no running pod shows that the cluster's scheduler ignores ${MEMORY_RESOURCE}`;
  return [unknown(message, `${IGNORE_RESOURCE}; then start a pod that opts in, and run this again`)];
}

/** Kubernetes accepts any key with a slash in it, and counts nothing for those that it does not know. */
function judgeKeys(quotas: Quota[], enforced: Quota[]): CheckResult[] {
  const budgeted = new Set(enforced.map(({ metadata }) => metadata.namespace));
  const isMisspelt = (key: string): boolean => key.endsWith(MEMORY_RESOURCE) && key !== MEMORY_QUOTA_KEY;
  const misspelt = quotas.filter((quota) => !enforced.includes(quota) && Object.keys(quota.spec.hard).some(isMisspelt));
  const bySlots = quotas.filter(
    ({ metadata, spec }) => (spec.hard[SLOTS_KEY] ?? '0') !== '0' && !budgeted.has(metadata.namespace),
  );
  const fix = `write the key as ${MEMORY_QUOTA_KEY}, with a size such as 20Gi`;
  return [
    misspelt.length > 0 &&
      warn(`not enforced, since Kubernetes counts nothing under its key: ${namesOf(misspelt)}`, fix),
    bySlots.length > 0 && warn(`${SLOTS_KEY} counts containers, whatever their GPUs, in ${namesOf(bySlots)}`, fix),
  ].filter((result) => result !== false);
}

function wholeGpuMemoryIn(args: string[]): number | undefined {
  const size = flagIn(args, '--whole-gpu-memory') ?? flagIn(args, '--whole-gpu-swap');
  try {
    return size === undefined ? DEFAULT_GPU_SIZE : parseSize(size);
  } catch (error) {
    // The webhook does not start with such a value, which its own check reports.
    if (error instanceof UserError) return undefined;
    throw error;
  }
}

function judgeGpuSize(args: string[], { gpuNodes }: AnnotationsFacts): CheckResult[] {
  const counted = wholeGpuMemoryIn(args);
  const sizes = (ifRead(gpuNodes) ?? []).flatMap(({ status }) => status.gpus.map(({ memoryBytes }) => memoryBytes));
  const largest = sizes.reduce((most, size) => Math.max(most, size), 0);
  if (counted === undefined || largest <= counted) return [];
  const message = `a pod of a whole GPU counts as ${formatSize(counted)} in quotas, and may get ${formatSize(largest)}`;
  return [warn(message, `set webhook.wholeGpuMemory=${Math.ceil(largest / GiB)}Gi`)];
}

function judgeCounting(enforced: Quota[], facts: AnnotationsFacts): CheckResult[] {
  const args = argsOf(need(facts.webhook));
  if (!addsResource(args)) {
    const message = `not enforced on pods that ask by annotation or are adopted: ${namesOf(enforced)}`;
    return [warn(message, 'set webhook.memoryResource=true, as docs/quotas.md shows')];
  }
  const budgeted = new Set(enforced.map(({ metadata }) => metadata.namespace));
  const uncounted = need(facts.sharingPods).filter(
    ({ metadata, spec }) => budgeted.has(metadata.namespace) && chargedMemory(spec) === 0,
  );
  const message = `not counted in their namespace's quota, since they are older than webhook.memoryResource: ${namesOf(uncounted)}`;
  return [...(uncounted.length > 0 ? [warn(message, 'replace these pods')] : []), ...judgeGpuSize(args, facts)];
}

export function checkQuotas(facts: AnnotationsFacts): CheckResult[] {
  const quotas = need(facts.quotas);
  const enforced = quotas.filter(({ spec }) => MEMORY_QUOTA_KEY in spec.hard);
  const faults = [...judgeKeys(quotas, enforced), ...(enforced.length > 0 ? judgeCounting(enforced, facts) : [])];
  if (faults.length > 0 || enforced.length === 0) return faults;
  return [ok(`${countOf(enforced.length, 'quota')} on GPU memory, with every sharing pod counted`)];
}
