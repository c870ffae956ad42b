import { isReleased } from '../../model/driver-state.js';
import { fullName, REQUEST_ANNOTATIONS as KEYS } from '../../model/names.js';
import { podTunables, policyTunables, type Tunable, type TunableValue, type WhatIf } from './tunables.js';
import { Scorer } from '../scoring/scorer.js';
import { memoryOn, withoutTenants, type GpuLoad, type Tenant } from '../cache/gpu-load.js';
import { evaluateNode } from '../scoring/node-fit.js';

/** One change after which the pod would fit on `nodes`. */
export type Advice = { nodes: string[] } & (
  | { kind: 'pod' | 'policy'; /** null removes an annotation. */ set: Record<string, string | null> }
  | { kind: 'leave'; pods: string[] }
  | { kind: 'repair'; /** Released GPUs would do, so nothing is broken. */ released?: true }
);

export type Loads = ReadonlyMap<string, readonly GpuLoad[]>;
type Choice = Map<Tunable, TunableValue>;

const MAX_LEAVINGS = 3;

const takes = (scorer: Scorer, loads: readonly GpuLoad[]): boolean => evaluateNode(scorer, '', loads).fit !== undefined;

const applied = (whatIf: WhatIf, choice: Choice): WhatIf =>
  [...choice.values()].reduce((so, step) => step.apply(so), whatIf);

const scorerOf = ({ request, policy }: WhatIf): Scorer => new Scorer(request, policy);

const workingSetOf = ({ request }: WhatIf): number | undefined => request.workingSet ?? request.workingSetFraction;

function nodesTaking(scorer: Scorer, nodes: Loads): string[] {
  return [...nodes].filter(([, loads]) => takes(scorer, loads)).map(([name]) => name);
}

/** Starts from the largest changes, then undoes or shrinks each as far as `works` allows. */
function smallestChange(tunables: readonly Tunable[], works: (choice: Choice) => boolean): Choice | undefined {
  let choice: Choice = new Map(tunables.flatMap((each) => each.steps.slice(-1).map((step) => [each, step] as const)));
  if (choice.size === 0 || !works(choice)) return undefined;
  for (const tunable of tunables) {
    const without = new Map([...choice].filter(([other]) => other !== tunable));
    if (works(without)) choice = without;
  }
  for (const tunable of [...choice.keys()]) {
    for (let low = 0, high = tunable.steps.length - 1; low < high;) {
      const middle = Math.floor((low + high) / 2);
      const smaller = new Map(choice).set(tunable, tunable.steps[middle] as TunableValue);
      if (works(smaller)) [choice, high] = [smaller, middle];
      else low = middle + 1;
    }
  }
  return choice;
}

/** Each setting that is enough alone; failing that, several together. */
function adviseSettings(kind: 'pod' | 'policy', tunables: Tunable[], whatIf: WhatIf, nodes: Loads): Advice[] {
  const all = [...nodes.values()];
  function works(choice: Choice): boolean {
    const scorer = scorerOf(applied(whatIf, choice));
    return all.some((loads) => takes(scorer, loads));
  }
  const alone = tunables.flatMap((tunable) => smallestChange([tunable], works) ?? []);
  const choices = alone.length > 0 ? alone : [smallestChange(tunables, works) ?? []].flat();
  return choices.map((choice) => {
    const changed = applied(whatIf, choice);
    const set = Object.fromEntries([...choice].map(([{ key }, { value }]) => [key, value]));
    // A working set above the memory would be refused.
    const { memory, memoryFraction } = changed.request;
    const workingSet = workingSetOf(changed);
    if (workingSet !== workingSetOf(whatIf) && workingSet === (memory ?? memoryFraction))
      set[KEYS.workingSet] = set[KEYS.memory] ?? set[KEYS.workingSet] ?? null;
    return { kind, set, nodes: nodesTaking(scorerOf(changed), nodes) };
  });
}

const nameOf = ({ pod }: Tenant): string => fullName(pod);

/** Finds pods whose leaving makes room, with none that could stay. */
function leavers(scorer: Scorer, loads: readonly GpuLoad[]): string[] | undefined {
  const without = (gone: ReadonlySet<string>): GpuLoad[] =>
    loads.map((load) => withoutTenants(load, (tenant) => gone.has(nameOf(tenant))));
  const sized = loads.flatMap(({ gpu, tenants }) =>
    tenants.map((each) => ({ name: nameOf(each), bytes: memoryOn(gpu, each.assignment.share) })),
  );
  const gone = new Set(sized.sort((a, b) => a.bytes - b.bytes).map(({ name }) => name));
  if (!takes(scorer, without(gone))) return undefined;
  for (const name of [...gone]) {
    gone.delete(name);
    if (!takes(scorer, without(gone))) gone.add(name);
  }
  return [...gone].sort();
}

function adviseLeaving(scorer: Scorer, nodes: Loads): Advice[] {
  const found = [...nodes].flatMap(([node, loads]) => {
    const pods = leavers(scorer, loads);
    return pods ? { kind: 'leave' as const, pods, nodes: [node] } : [];
  });
  return found.sort((a, b) => a.pods.length - b.pods.length).slice(0, MAX_LEAVINGS);
}

function adviseRepair(scorer: Scorer, nodes: Loads): Advice[] {
  function withHealthy(isChosen: (gpu: GpuLoad['gpu']) => boolean): string[] {
    const fix = (load: GpuLoad): GpuLoad =>
      isChosen(load.gpu) ? { ...load, gpu: { ...load.gpu, healthy: true } } : load;
    return nodesTaking(scorer, new Map([...nodes].map(([name, loads]) => [name, loads.map(fix)])));
  }
  const resumed = withHealthy(isReleased);
  if (resumed.length > 0) return [{ kind: 'repair', released: true, nodes: resumed }];
  const fixed = withHealthy(() => true);
  return fixed.length > 0 ? [{ kind: 'repair', nodes: fixed }] : [];
}

/** What would make a pod fit on one of `nodes`, all of which refuse it. The scorer has checked each change. */
export function advise(whatIf: WhatIf, nodes: Loads): Advice[] {
  const largestGpu = [...nodes.values()].flat().reduce((most, { gpu }) => Math.max(most, gpu.memoryBytes), 0);
  return [
    ...adviseSettings('pod', podTunables(whatIf.request, largestGpu), whatIf, nodes),
    ...adviseLeaving(scorerOf(whatIf), nodes),
    ...adviseRepair(scorerOf(whatIf), nodes),
    ...adviseSettings('policy', policyTunables(whatIf.policy), whatIf, nodes),
  ];
}
