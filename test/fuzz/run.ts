import fc from 'fast-check';

export const RUN = { seed: Number(process.env.FUZZ_SEED ?? 1), numRuns: Number(process.env.FUZZ_RUNS ?? 500) };
export const check = (...args) => fc.assert(fc.property(...args), RUN);
