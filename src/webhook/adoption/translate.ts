import {
  MEMORY_RESOURCE,
  REQUEST_ANNOTATIONS as KEYS,
  WRITTEN_ANNOTATIONS as WRITTEN,
  type Annotations,
} from '../../model/names.js';
import { readRequest } from '../../model/request.js';
import { MiB } from '../../model/size.js';
import { quote } from '../../model/user-error.js';
import { prune } from '../edit.js';
import { allContainers, type Container, type PodSpec } from '../pod.js';
import { totalDemand, type Demand } from './demands.js';
import { amountsOf, HAMI_MODELS, HAMI_PRIORITY, HAMI_RESOURCES, namesAskedBy, NVIDIA_GPU } from './foreign.js';

const listOf = (text = ''): string[] => text.split(',').flatMap((name) => name.trim() || []);
const percentage = (percent?: number): string | undefined =>
  percent === undefined ? undefined : `${Number(Math.min(100, Math.max(1, percent)).toFixed(4))}%`;

function modelsOf(annotations: Annotations): string | undefined {
  const excluded = listOf(annotations[HAMI_MODELS.excluded]).map((name) => `!${name}`);
  return [...listOf(annotations[HAMI_MODELS.wanted]), ...excluded].join() || undefined;
}

/** What an earlier invocation adopted, before another webhook added a container that asks too. */
function earlierDemand(annotations: Annotations): Demand[] {
  const reading = readRequest(annotations);
  if (!(WRITTEN.adopted in annotations) || reading.kind !== 'request') return [];
  const { gpus, memory, memoryFraction: fraction, compute } = reading.request;
  const mebibytes = memory && Math.ceil(memory / MiB);
  return [{ gpus, mebibytes, memoryPercent: fraction && fraction * 100, computePercent: compute && compute * 100 }];
}

function podDemand(spec: PodSpec, demands: Map<Container, Demand>, earlier: Demand[], warnings: string[]): Demand {
  const of = (containers: Container[]): Demand[] => containers.flatMap((container) => demands.get(container) ?? []);
  const init = spec.initContainers ?? [];
  const together = [...earlier, ...of(spec.containers)];
  const sidecars = of(init.filter(({ restartPolicy }) => restartPolicy === 'Always'));
  const total = totalDemand(together, sidecars, of(init.filter(({ restartPolicy }) => restartPolicy !== 'Always')));
  if (together.length + sidecars.length > 1) {
    warnings.push('several containers ask for GPUs; they get the same GPUs, and one share that adds up what they ask');
  }
  if ((total.computePercent ?? 0) >= 100) {
    warnings.push(`${HAMI_RESOURCES.cores} of 100 sets no limit, and does not keep other pods off the GPU`);
  }
  return total;
}

/** Removes what a node would have to offer. A zero of NVIDIA's own resource stays, since it asks for nothing. */
function removeResources(container: Container, warnings: string[]): void {
  const asked = namesAskedBy(container);
  if (HAMI_PRIORITY in amountsOf(container)) {
    warnings.push(`container ${quote(container.name)}: ${HAMI_PRIORITY} is dropped; use a priorityClassName`);
  }
  const names = [...Object.values(HAMI_RESOURCES), HAMI_PRIORITY, ...asked.filter((name) => name === NVIDIA_GPU)];
  const { resources } = container;
  if (!resources || !names.some((name) => name in amountsOf(container))) return;
  for (const amounts of [resources.requests, resources.limits]) {
    for (const name of names) Reflect.deleteProperty(amounts ?? {}, name);
  }
  prune(resources, 'requests', 'limits');
  prune(container, 'resources');
}

/**
 * Takes the demands out of `spec`, and returns the annotations to set in their place or, where undefined, to remove.
 * The user's own annotations are never among them.
 */
export function translate(
  spec: PodSpec,
  annotations: Annotations,
  demands: Map<Container, Demand>,
  warnings: string[],
): Record<string, string | undefined> {
  const writtenBefore = listOf(annotations[WRITTEN.adopted]);
  const isUsers = (key: string): boolean => key in annotations && !writtenBefore.includes(key);
  const listed = listOf(annotations[KEYS.containers]);
  const isLeftOut = ({ name }: Container): boolean => isUsers(KEYS.containers) && !listed.includes(name);
  // A default that was put back on a container since an earlier invocation is no second demand.
  const isCounted = ({ name }: Container): boolean => writtenBefore.includes(KEYS.containers) && listed.includes(name);
  const adopted = new Map([...demands].filter(([container]) => !isLeftOut(container) && !isCounted(container)));
  const withMemoryResource = allContainers(spec).filter((each) => namesAskedBy(each).includes(MEMORY_RESOURCE));
  for (const container of allContainers(spec)) {
    if (!demands.has(container) || !isLeftOut(container)) removeResources(container, warnings);
    else warnings.push(`container ${quote(container.name)} is not adopted, since ${KEYS.containers} leaves it out`);
  }

  const wanted: Record<string, string | undefined> = {};
  if (adopted.size > 0) {
    const total = podDemand(spec, adopted, earlierDemand(annotations), warnings);
    wanted[KEYS.share] = 'true';
    // The resource of the same name is the user's own choice of memory too.
    if (writtenBefore.includes(KEYS.memory) || withMemoryResource.length === 0) {
      wanted[KEYS.memory] = total.mebibytes ? `${total.mebibytes}Mi` : percentage(total.memoryPercent);
    }
    wanted[KEYS.compute] = percentage(total.computePercent);
    wanted[KEYS.gpus] = total.gpus > 1 ? String(total.gpus) : undefined;
    wanted[KEYS.containers] = [
      ...new Set([...listed, ...[...adopted.keys(), ...withMemoryResource].map(({ name }) => name)]),
    ].join();
  }
  const models = modelsOf(annotations);
  if (models) wanted[KEYS.gpuModel] = models;

  const changes = Object.entries(wanted).filter(([key]) => !isUsers(key));
  const written = new Set([...writtenBefore, ...changes.flatMap(([key, value]) => (value ? key : []))]);
  return { ...Object.fromEntries(changes), [WRITTEN.adopted]: [...written].join() || undefined };
}
