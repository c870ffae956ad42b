// What each container asks of NVIDIA's device plugin, HAMi or KAI, and what that comes to for the pod.
import { parseFraction } from '../../model/fraction.js';
import type { Annotations } from '../../model/names.js';
import { parseQuantity, wholeQuantity } from '../../model/quantity.js';
import { quote, UserError } from '../../model/user-error.js';
import { allContainers, type Container, type PodSpec } from '../pod.js';
import { amountsOf, HAMI_RESOURCES as HAMI, KAI, NO_AMOUNT, NVIDIA_GPU } from './foreign.js';

/** Memory and compute are for each GPU. With neither kind of memory, it is the whole GPU. */
export interface Demand {
  gpus: number;
  mebibytes?: number;
  memoryPercent?: number;
  computePercent?: number;
}

/** Above this, a number of MiB was surely written in bytes, as "4Gi" is. */
const MAX_MEBIBYTES = 2 ** 24;

function wholeNumber(subject: string, amount: string | number | undefined): number | undefined {
  if (amount === undefined) return undefined;
  const quantity = parseQuantity(amount);
  if (quantity !== undefined && quantity % wholeQuantity(1) === 0n) return Number(quantity / wholeQuantity(1));
  throw new UserError(`${subject}: ${quote(String(amount))} is not a whole number; write one such as "2"`);
}

function mebibytesOf(subject: string, amount: string | number | undefined): number | undefined {
  const number = wholeNumber(subject, amount);
  if (number === undefined || number <= MAX_MEBIBYTES) return number || undefined;
  throw new UserError(`${subject}: ${quote(String(amount))} is counted in MiB; write a number such as "4096"`);
}

/** As in HAMi, a zero is unset, a size wins over a percentage, and either alone means one GPU. */
function demandInResources(container: Container): Demand | undefined {
  const amounts = amountsOf(container);
  const subject = (name: string): string => `container ${quote(container.name)}: ${name}`;
  const read = (name: string): number | undefined => wholeNumber(subject(name), amounts[name]);
  const mebibytes = mebibytesOf(subject(HAMI.memory), amounts[HAMI.memory]);
  const memoryPercent = (!mebibytes && read(HAMI.percentage)) || undefined;
  const computePercent = read(HAMI.cores) || undefined;
  const gpus = read(NVIDIA_GPU) ?? ((mebibytes ?? memoryPercent ?? computePercent) ? 1 : 0);
  return gpus > 0 ? { gpus, mebibytes, memoryPercent, computePercent } : undefined;
}

function percentOf(fraction: string): number {
  try {
    return parseFraction(fraction) * 100;
  } catch {
    throw new UserError(`${KAI.fraction}: ${quote(fraction)} is not between 0 and 1; write a share such as "0.5"`);
  }
}

function demandInAnnotations(annotations: Annotations): Demand | undefined {
  const [fraction, memory] = [KAI.fraction, KAI.memory].map((key) =>
    NO_AMOUNT.includes(annotations[key] ?? '') ? undefined : annotations[key],
  );
  if (fraction && memory) throw new UserError(`${KAI.fraction} and ${KAI.memory} are both set; remove one of them`);
  const mebibytes = mebibytesOf(KAI.memory, memory);
  const memoryPercent = (fraction && percentOf(fraction)) || undefined;
  if (!mebibytes && !memoryPercent) return undefined;
  return { gpus: wholeNumber(KAI.devices, annotations[KAI.devices]) || 1, mebibytes, memoryPercent };
}

/** By container, in the order in which they start. Throws a UserError for a value that cannot be read. */
export function readDemands(spec: PodSpec, annotations: Annotations): Map<Container, Demand> {
  const annotated = demandInAnnotations(annotations);
  const chosen = annotations[KAI.container] || spec.containers[0]?.name || '';
  const containers = allContainers(spec);
  if (annotated && !containers.some(({ name }) => name === chosen)) {
    throw new UserError(`${KAI.container}: ${quote(chosen)} is not a container of this pod; name one, or remove it`);
  }
  return new Map(
    containers.flatMap((container) => {
      const own = demandInResources(container);
      const demand = annotated && container.name === chosen ? { ...own, ...annotated } : own;
      return demand ? [[container, demand] as const] : [];
    }),
  );
}

/**
 * A pod has one share, which must hold the containers that run `together`, and beside `sidecars` each of the init
 * containers that run `alone`. An amount that any of them leaves open is open for the pod.
 */
export function totalDemand(together: Demand[], sidecars: Demand[], alone: Demand[]): Demand {
  const all = [...together, ...sidecars, ...alone];
  const phases = [together, ...alone.map((demand) => [demand])].map((phase) => [...phase, ...sidecars]);
  const peak = (field: keyof Demand): number | undefined =>
    all.every((demand) => demand[field] !== undefined)
      ? Math.max(...phases.map((phase) => phase.reduce((sum, demand) => sum + (demand[field] ?? 0), 0)))
      : undefined;
  return {
    gpus: Math.max(...all.map(({ gpus }) => gpus)),
    mebibytes: peak('mebibytes'),
    memoryPercent: peak('memoryPercent'),
    computePercent: peak('computePercent'),
  };
}
