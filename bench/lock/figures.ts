// Compares gpubaton with the model of nvshare, at its default quantum, on the scenarios.
import { GiB } from '#gpubaton/model/size.js';
import type { Figure } from '../benchmark.js';
import { quantile } from '../statistics.js';
import { gpubaton, nvshare } from './policies.js';
import {
  besideTrainer,
  burstEachMinute,
  notebook,
  poissonServer,
  probedServer,
  twoTrainers,
  type Interactive,
  type Service,
  type Trainers,
} from './scenarios.js';
import type { Rates } from './virtual-gpu.js';
import { percentOver } from './workloads.js';

const STEPS_MS = [20, 250, 2000];
const PAUSES_MS = [0, 81, 300, 1000, 2000];
/** How long each trainer of the grid would take alone. */
const TRAINING_MS = 300_000;

const labelled = (work: string, rates: Rates): string => (rates === 'slow' ? `${work}, slow faults` : work);

function gridOf(uneven: boolean): Trainers[] {
  return STEPS_MS.flatMap((stepMs) =>
    PAUSES_MS.filter((pauseMs) => pauseMs > 0 || !uneven).map((pauseMs) => {
      return { stepMs, pauseMs, uneven, steps: Math.ceil(TRAINING_MS / (stepMs + pauseMs)) };
    }),
  );
}

function worstOf(work: string, grid: readonly Trainers[], rates: Rates): Figure {
  const { trainers, ours, theirs } = grid
    .map((point) => ({
      trainers: point,
      ours: twoTrainers(gpubaton(), point, rates),
      theirs: twoTrainers(nvshare(30), point, rates),
    }))
    .reduce((a, b) => (b.ours / b.theirs > a.ours / a.theirs ? b : a));
  return {
    work: labelled(`${work}: steps of ${trainers.stepMs} ms, pauses of ${trainers.pauseMs} ms`, rates),
    baseline: `${theirs.toFixed(0)} s`,
    measured: `${ours.toFixed(0)} s, ${percentOver(ours, theirs)}`,
    target: 'within 5%',
    met: ours <= 1.05 * theirs,
    simulated: true,
  };
}

export function pauseFigures(rates: Rates): Figure[] {
  return [
    worstOf('two trainers', [{ stepMs: 246, pauseMs: 81, uneven: false, steps: 1000 }], rates),
    worstOf('worst with even pauses', gridOf(false), rates),
    worstOf('worst with uneven pauses', gridOf(true), rates),
  ];
}

interface Row {
  work: string;
  tenants: Interactive[];
  minutes: number;
  /** The most seconds for the p95, or the least share for the trainer. */
  target?: { p95: number } | { throughput: number };
}

const MAIN_ROWS: Row[] = [
  { work: 'burst', tenants: [burstEachMinute(1)], minutes: 101 },
  { work: 'burst in four parts', tenants: [burstEachMinute(4)], minutes: 101, target: { p95: 3.5 } },
  { work: 'three notebooks', tenants: ['a', 'b', 'c'].map(notebook), minutes: 60, target: { p95: 12 } },
  {
    work: 'probe of 3 GiB every 10 s',
    tenants: [probedServer(10_000, 3 * GiB)],
    minutes: 20,
    target: { throughput: 0.85 },
  },
];

const FURTHER_ROWS: Row[] = [
  { work: 'probe of 6 GiB every 10 s', tenants: [probedServer(10_000, 6 * GiB)], minutes: 20 },
  ...[1, 5, 30].map((seconds) => ({
    work: `server, a request every ${seconds} s`,
    tenants: [poissonServer('server', seconds * 1000)],
    minutes: 20,
  })),
];

function describe({ answers, throughput }: Service): string {
  const [p95, p99] = [0.95, 0.99].map((share) => quantile(answers, share).toFixed(1));
  return `p95 ${p95} s, p99 ${p99} s, trainer ${(throughput * 100).toFixed(1)}%`;
}

function judge({ target }: Row, { answers, throughput }: Service): Pick<Figure, 'target' | 'met'> {
  if (!target) return { target: '' };
  if ('p95' in target) return { target: `p95 ${target.p95} s`, met: quantile(answers, 0.95) <= target.p95 };
  return { target: `trainer ${target.throughput * 100}%`, met: throughput >= target.throughput };
}

export function serviceFigures(rates: Rates): Figure[] {
  return [...MAIN_ROWS, ...(rates === 'slow' ? [] : FURTHER_ROWS)].map((row) => {
    const theirs = besideTrainer(nvshare(30), row.tenants, row.minutes, rates);
    const ours = besideTrainer(gpubaton(), row.tenants, row.minutes, rates);
    const work = labelled(row.work, rates);
    return { work, baseline: describe(theirs), measured: describe(ours), ...judge(row, ours), simulated: true };
  });
}
