import { seededRandom } from '../../src/tools/simulate/random.js';

/** It fixes what a fault test does and in which order. Timing still differs from run to run. */
export const SEED = process.env.SEED ?? '1';

export const randomFor = (...labels) => seededRandom(SEED, ...labels);
