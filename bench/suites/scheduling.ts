import { podSchema } from '#gpubaton/placement/pod.js';
import type { KubeClient } from '#gpubaton/kube/client.js';
import { startInformer } from '#gpubaton/kube/informer.js';
import { GPU_NODES_PATH } from '#gpubaton/model/inventory.js';
import { createLogger } from '#gpubaton/system/log.js';
import type { Benchmark, Figure } from '../benchmark.js';
import { loadHarness, missingPrograms, type ControlPlane, type Harness } from '../control-plane/harness.js';
import { startScheduler, type Extender } from '../control-plane/schedulers.js';
import { withCleanUp, type Keep } from '../serving/clean-up.js';
import { admittedPodOf, gpuNodeOf, nodeOf } from '../serving/objects.js';
import { median } from '../statistics.js';

const NODES = 1000;
const PODS = 2000;
const SHORTLIST = 20;
/** On a shared machine, one burst's rate can differ from the next one's by a quarter. */
const ROUNDS = 3;
const PARALLEL_CALLS = 32;
/** On a slow machine, a rate is taken from the pods that were bound by then. */
const LONGEST_MS = 90_000;
const PODS_PATH = '/api/v1/namespaces/default/pods';

interface Outcome {
  podsPerSecond: number;
  bound: number;
  refused: number;
}

async function create(client: KubeClient, path: string, count: number, make: (index: number) => object): Promise<void> {
  let next = 0;
  async function work(): Promise<void> {
    while (next < count) await client.request('POST', path, { body: make(next++) });
  }
  await Promise.all(Array.from({ length: PARALLEL_CALLS }, work));
}

/** The clock starts once every pod exists, since creating them would slow all contenders alike and narrow the gap. */
function burst(harness: Harness, cluster: ControlPlane, name: string, extender: Extender): Promise<Outcome> {
  const { client } = cluster;
  return withCleanUp(async (keep) => {
    await client.request('DELETE', `${PODS_PATH}?gracePeriodSeconds=0`, { timeoutMs: 120_000 });
    const scheduler = keep(await startScheduler(harness, cluster, name, extender));
    const bound = new Set<string>();
    const watch = startInformer({
      client,
      log: createLogger('bench', 'error'),
      path: PODS_PATH,
      query: { fieldSelector: 'spec.nodeName!=' },
      parse: (raw) => podSchema.parse(raw),
      onUpsert: ({ ref, assignment }) => (assignment ?? typeof extender === 'string') && bound.add(ref.name),
      onDelete: () => undefined,
    });
    await keep(watch).synced;
    await create(client, PODS_PATH, PODS, (index) => admittedPodOf(`pod-${index}`));

    const [startedAt, before] = [performance.now(), bound.size];
    const elapsed = (): number => performance.now() - startedAt;
    await harness.waitFor(() => bound.size === PODS || elapsed() > LONGEST_MS, { timeoutMs: 2 * LONGEST_MS });
    if (bound.size === before) throw new Error(`${name}: no pod was bound while timed; see build/cluster-logs/bench`);
    const podsPerSecond = ((bound.size - before) / elapsed()) * 1000;
    return { podsPerSecond, bound: bound.size, refused: scheduler.refusedBinds() };
  });
}

type Round = Record<'alone' | 'everyNode' | 'shortlisted' | 'floor', Outcome>;

/** The baseline runs between our two, so that it is near each in time. */
async function runRound(harness: Harness, cluster: ControlPlane, round: number): Promise<Round> {
  return {
    everyNode: await burst(harness, cluster, `every-node-${round}`, { policy: {} }),
    alone: await burst(harness, cluster, `alone-${round}`, 'none'),
    shortlisted: await burst(harness, cluster, `shortlist-${round}`, { policy: { shortlist: SHORTLIST } }),
    floor: await burst(harness, cluster, `null-${round}`, 'null'),
  };
}

function rateOf(way: string, rounds: Round[], contender: keyof Round, least?: number): Figure {
  const rate = (of: keyof Round): string => median(rounds.map((round) => round[of].podsPerSecond)).toFixed(1);
  const percents = rounds.map((round) => (100 * round[contender].podsPerSecond) / round.alone.podsPerSecond);
  const percent = median(percents);
  const range = `${Math.min(...percents).toFixed(0)}% to ${Math.max(...percents).toFixed(0)}%`;
  return {
    work: `pods/s, ${NODES} nodes, ${way}`,
    baseline: rate('alone'),
    measured: `${rate(contender)}, ${percent.toFixed(0)}% (${range})`,
    ...(least === undefined ? { target: '' } : { target: `${least}%`, met: percent >= least }),
  };
}

function figuresOf(way: string, rounds: Round[], contender: keyof Round, least: number): Figure[] {
  const total = (count: 'bound' | 'refused'): number => rounds.reduce((sum, round) => sum + round[contender][count], 0);
  const [refused, binds] = [total('refused'), total('bound') + total('refused')];
  return [
    rateOf(way, rounds, contender, least),
    {
      work: `binds refused, ${way}`,
      baseline: '',
      measured: `${refused} of ${binds}`,
      target: 'under 2%',
      met: refused < 0.02 * binds,
    },
  ];
}

async function measure(keep: Keep): Promise<Figure[]> {
  const harness = await loadHarness();
  const cluster = await harness.startControlPlane();
  keep({ stop: () => cluster.machine.shutDown() });
  await harness.installGpuNodes(cluster);
  await create(cluster.client, '/api/v1/nodes', NODES, nodeOf);
  await create(cluster.client, GPU_NODES_PATH, NODES, gpuNodeOf);

  const rounds: Round[] = [];
  while (rounds.length < ROUNDS) rounds.push(await runRound(harness, cluster, rounds.length + 1));
  return [
    rateOf('an extender that does nothing', rounds, 'floor'),
    ...figuresOf('every node returned', rounds, 'everyNode', 55),
    ...figuresOf(`shortlist of ${SHORTLIST}`, rounds, 'shortlisted', 85),
  ];
}

export default {
  obstacle: () =>
    missingPrograms().length > 0
      ? 'Kubernetes is not built yet; run `node test/cluster/harness/build-programs.js`'
      : undefined,
  run: () => withCleanUp(measure),
} satisfies Benchmark;
