import { existsSync, symlinkSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { LIBRARY_PATH } from '#gpubaton/system/native/paths.js';
import type { Benchmark, Figure, Inputs } from '../benchmark.js';
import { nvshareObstacle, underNvshare } from '../library/nvshare.js';
import { compilerObstacle, measure, Workshop } from '../library/workshop.js';
import { median } from '../statistics.js';

const ROUNDS = 7;
const LAUNCHES = 2_000_000;
const ALLOCATIONS = 200_000;
/** A thousand times the blocks may cost this much more and count as flat. */
const FLAT = 2;
/** Two runs of the same build differ by up to this much. */
const NOISE = 1.05;

/** Runs calls.c with these arguments. */
type Runner = (...args: (string | number)[]) => Promise<number[]>;
interface Runners {
  bare: Runner;
  ours: Runner;
  nvshare: Runner | undefined;
  earlier: Runner | undefined;
}

const ns = (value: number): string => `${value.toLocaleString('en', { maximumFractionDigits: 0 })} ns`;
const NO_NVSHARE = 'none without --nvshare';

async function prepare(workshop: Workshop, { nvshare, earlier }: Inputs): Promise<Runners> {
  const shared = ['-shared', '-Wl,-Bsymbolic,-soname,libcuda.so.1'];
  const driver = await workshop.compile('libcuda.so.1', 'null_driver.c', ...shared);
  symlinkSync(driver, join(workshop.directory, 'libcuda.so'));
  const program = await workshop.compile('calls', 'calls.c', driver);
  await workshop.startDaemon();
  const env = { LD_LIBRARY_PATH: workshop.directory, GPUBATON_SOCKET_DIR: workshop.socketDir };
  const command = (args: Parameters<Runner>): string[] => [program, ...args.map(String)];
  const under =
    (library: string): Runner =>
    (...args) =>
      measure(command(args), { ...env, LD_PRELOAD: resolve(library) });
  return {
    bare: (...args) => measure(command(args), env),
    ours: under(LIBRARY_PATH),
    earlier: earlier === undefined ? undefined : under(earlier),
    nvshare: nvshare === undefined ? undefined : (...args) => measure(underNvshare(nvshare, command(args)), env),
  };
}

/** The median of each, run in turns. */
async function interleave(runs: (() => Promise<number[]> | undefined)[]): Promise<number[]> {
  const samples = runs.map((): number[] => []);
  for (let round = 0; round < ROUNDS; round++) {
    for (const [index, run] of runs.entries()) samples[index]?.push(...((await run()) ?? []));
  }
  return samples.map(median);
}

async function launch({ bare, ours, nvshare }: Runners): Promise<Figure> {
  const runs = [bare, ours, nvshare].map((runner) => () => runner?.('launch', LAUNCHES));
  const [alone = NaN, ...preloaded] = await interleave(runs);
  const [added = NaN, addedByNvshare = NaN] = preloaded.map((time) => time - alone);
  const share = added / addedByNvshare;
  return {
    work: 'added to a launch, lock held',
    baseline: nvshare ? `nvshare: ${ns(addedByNvshare)}` : NO_NVSHARE,
    measured: nvshare ? `${ns(added)}, ${Math.round(100 * share)}%` : ns(added),
    target: '25% or less',
    met: nvshare && share <= 0.25,
  };
}

async function launchAgainstEarlier({ bare, ours, earlier }: Runners): Promise<Figure[]> {
  if (!earlier) return [];
  const runs = [bare, ours, earlier].map((runner) => () => runner('launch', LAUNCHES));
  const [alone = NaN, ...preloaded] = await interleave(runs);
  const [added = NaN, addedEarlier = NaN] = preloaded.map((time) => time - alone);
  return [
    {
      work: 'the same, against an earlier build',
      baseline: `earlier: ${addedEarlier.toFixed(1)} ns`,
      measured: `${added.toFixed(1)} ns, ${(added / addedEarlier).toFixed(2)} times`,
      target: 'no more, within 5% of noise',
      met: added / addedEarlier <= NOISE,
    },
  ];
}

function earlierObstacle(path: string | undefined): string | undefined {
  return path === undefined || existsSync(path) ? undefined : `${path} does not exist; give --earlier a libgpubaton.so`;
}

async function flatness({ ours }: Runners, mode: string, work: string): Promise<Figure> {
  const [few = NaN, many = NaN] = await interleave([100, 100_000].map((live) => () => ours(mode, ALLOCATIONS, live)));
  return {
    work: `${work}, among 100,000`,
    baseline: `among 100: ${ns(few)}`,
    measured: `${ns(many)}, ${(many / few).toFixed(1)} times`,
    target: `flat: within ${FLAT} times`,
    met: many / few <= FLAT,
  };
}

/** Among fewer blocks, since nvshare's cost grows with their number. */
async function allocation({ ours, nvshare }: Runners): Promise<Figure> {
  return {
    work: 'allocate and free a block, among 20,000',
    baseline: nvshare ? `nvshare: ${ns(median(await nvshare('add', 2000, 20_000)))}` : NO_NVSHARE,
    measured: ns(median(await ours('add', ALLOCATIONS, 20_000))),
    target: '',
  };
}

export default {
  obstacle: ({ nvshare, earlier }) =>
    compilerObstacle() ?? earlierObstacle(earlier) ?? (nvshare === undefined ? undefined : nvshareObstacle(nvshare)),
  run: (inputs) =>
    Workshop.use(async (workshop) => {
      const runners = await prepare(workshop, inputs);
      return [
        await launch(runners),
        ...(await launchAgainstEarlier(runners)),
        await allocation(runners),
        await flatness(runners, 'add', 'allocate and free a block'),
        await flatness(runners, 'replace', 'replace a random block'),
      ];
    }),
} satisfies Benchmark;
