import { GiB } from '#gpubaton/model/size.js';
import type { Benchmark, Figure } from '../benchmark.js';
import { buildRig, onNode, train, withServer, type NodeOptions, type Rig, type Run } from '../idle-server/scenario.js';
import { compilerObstacle, Workshop } from '../library/workshop.js';

/** In GiB a second. The simulated GPU's own bus copies 12. */
const USUAL_BUS_RATE = 12;
const BUS_RATES = [3, USUAL_BUS_RATE, 24];
/** The server's cache and the trainer's memory, in GiB. Only this pair fits on the GPU. */
const FITTING = { cache: 2, trainer: 12 };
const SIZES = [FITTING, { cache: 6, trainer: 12 }, { cache: 12, trainer: 12 }, { cache: 14, trainer: 14 }];
const USUAL: NodeOptions = { speed: 10, daemonFlags: [] };
const PAGING_SPEED = 40;
const TARGET = 1.1;

/** In simulated seconds. */
interface Times {
  beside: Run;
  usualRequest: number;
  nextRequest: number;
}

interface Point extends Times {
  name: string;
  alone: Run;
  /** Times the trainer alone. */
  withoutEviction: number;
}

function besideServer(rig: Rig, options: NodeOptions, { cache, trainer }: typeof FITTING): Promise<Times> {
  return onNode(rig, options, (node) =>
    withServer(rig, node, cache * GiB, async (request) => {
      await request();
      await node.untilIdle();
      const usualRequest = await request();
      await node.untilIdle();
      const beside = await train(node, trainer * GiB);
      await node.untilIdle();
      return { beside, usualRequest, nextRequest: await request() };
    }),
  );
}

async function sweepSizes(rig: Rig, busRate: number): Promise<Point[]> {
  const baselines = new Map<number, Run>();
  const points = [];
  for (const sizes of SIZES) {
    const { cache, trainer } = sizes;
    const alone = baselines.get(trainer) ?? (await onNode(rig, USUAL, (node) => train(node, trainer * GiB)));
    baselines.set(trainer, alone);
    // A trainer that pages at every step takes up to half an hour, so its clock runs faster on a slower bus.
    const speed = sizes === FITTING ? USUAL.speed : (PAGING_SPEED * USUAL_BUS_RATE) / busRate;
    const unevicted = await besideServer(rig, { speed, daemonFlags: ['--no-swap-mapped-memory'] }, sizes);
    points.push({
      name: `cache ${cache} GiB, trainer ${trainer} GiB, bus ${busRate} GiB/s`,
      alone,
      ...(await besideServer(rig, USUAL, sizes)),
      withoutEviction: unevicted.beside.elapsed / alone.elapsed,
    });
  }
  return points;
}

const slowdown = ({ beside, alone }: Point): number => beside.elapsed / alone.elapsed;

function describe(point: Point): Figure {
  const copying = Math.round((point.beside.busy - point.alone.busy) * 10) / 10;
  return {
    work: point.name,
    baseline: `alone ${point.alone.elapsed.toFixed(1)} s; eviction off ${point.withoutEviction.toFixed(1)} times`,
    measured: `${slowdown(point).toFixed(2)} times; GPU time +${copying.toFixed(1)} s; next request ${point.nextRequest.toFixed(1)} s`,
    target: 'within 10%',
    met: slowdown(point) <= TARGET,
    simulated: true,
  };
}

function describeWorst(points: readonly Point[]): Figure[] {
  const worst = points.reduce((a, b) => (slowdown(b) > slowdown(a) ? b : a));
  const delay = worst.beside.elapsed - worst.alone.elapsed;
  return [
    {
      work: `the worst, ${worst.name}: the trainer's delay`,
      baseline: `alone ${worst.alone.elapsed.toFixed(1)} s`,
      measured: `${delay.toFixed(1)} s, which is 10% of a run of ${(delay / (TARGET - 1)).toFixed(0)} s`,
    },
    {
      work: "the same: the server's next request",
      baseline: `not evicted ${worst.usualRequest.toFixed(2)} s`,
      measured: `${worst.nextRequest.toFixed(2)} s`,
    },
  ].map((figure) => ({ ...figure, target: '', simulated: true }));
}

export default {
  obstacle: compilerObstacle,
  async run() {
    const points: Point[] = [];
    for (const busRate of BUS_RATES) {
      await Workshop.use(async (workshop) => {
        points.push(...(await sweepSizes(await buildRig(workshop, busRate / USUAL_BUS_RATE), busRate)));
      });
    }
    return [...points.map(describe), ...describeWorst(points)];
  },
} satisfies Benchmark;
