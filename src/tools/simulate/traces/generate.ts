import { GiB } from '../../../model/size.js';
import { pick, seededRandom, type Random } from '../random.js';
import type { Traces } from './read.js';
import { WHOLE_GPU, type RequestTrace } from './requests.js';
import type { PodUsage } from './usage.js';

const PERIOD = 60;
const SAMPLES = 120;
const SERVICES = 24;

/** `busy` is the chance of work in a period, and `duty` the mean share of such a period. */
const KINDS = [
  { name: 'notebook', busy: 0.15, duty: 0.2 },
  { name: 'notebook', busy: 0.3, duty: 0.1 },
  { name: 'inference', busy: 0.6, duty: 0.2 },
  { name: 'pipeline', busy: 0.8, duty: 0.45 },
];

const NODE_SHAPES = [
  { gpus: 8, cores: 96, gibibytes: 384 },
  { gpus: 4, cores: 32, gibibytes: 128 },
  { gpus: 2, cores: 64, gibibytes: 256 },
];

function generateUsage(index: number, gpuMemory: number, random: Random): PodUsage {
  const { name, busy, duty } = pick(KINDS, random);
  const peak = gpuMemory * (0.3 + 0.55 * random());
  const times = Array.from({ length: SAMPLES }, (_, sample) => sample * PERIOD);
  return {
    name: `${name}-${index}`,
    duty: times.map((time) => ({ time, value: random() < busy ? duty * (0.5 + random()) : 0 })),
    memory: times.map((time) => ({ time, value: Math.round(peak * (0.8 + 0.2 * random())) })),
  };
}

function generateRequests(random: Random): RequestTrace {
  const nodes = Array.from({ length: 60 }, (_, index) => {
    const { gpus, cores, gibibytes } = pick(NODE_SHAPES, random);
    return { name: `node-${index}`, milliCpu: cores * 1000, memory: gibibytes * GiB, gpus, model: 'generated' };
  });
  const pods = Array.from({ length: 300 }, () => {
    const gpus = pick([0, 1, 1, 1, 1, 1, 1, 1, 1, 2], random);
    const milliGpu = gpus === 1 ? pick([200, 300, 500, 700, WHOLE_GPU, WHOLE_GPU], random) : gpus && WHOLE_GPU;
    const milliCpu = pick([3, 6, 12, 18], random) * (gpus * milliGpu || WHOLE_GPU);
    const memory = Math.round((milliCpu / 1000) * pick([2, 4], random) * GiB);
    return { milliCpu, memory, gpus, milliGpu, models: [] };
  });
  return { nodes, pods };
}

/** A made-up workload of each kind, the same for the same seed. */
export function generateTraces(seed: number, gpuMemory: number): Required<Traces> {
  const random = seededRandom('generate', seed);
  const pods = Array.from({ length: SERVICES }, (_, index) => generateUsage(index, gpuMemory, random));
  return { usage: { period: PERIOD, pods, leftOut: 0 }, requests: generateRequests(random) };
}
