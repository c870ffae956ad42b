// Work beside the published jobs: trainers that pause, bursts, notebooks, and model servers. Every run is the same.
import { createHash } from 'node:crypto';
import { GiB } from '#gpubaton/model/size.js';
import type { Policy } from './policies.js';
import { runJobs, type Job } from './run-jobs.js';
import type { Rates } from './virtual-gpu.js';
import { STEP_MS, trainingStep } from './workloads.js';

const MINUTE_MS = 60_000;
const MEMORY = 12 * GiB;

/** From 0 to 1, as good as random, and the same in every run. */
const chance = (key: string | number): number =>
  createHash('sha256').update(String(key)).digest().readUInt32BE() / 2 ** 32;
const exponential = (key: string, mean: number): number => -Math.log(1 - chance(key)) * mean;

export interface Trainers {
  stepMs: number;
  pauseMs: number;
  /** Uneven pauses are drawn from an exponential distribution with that mean. */
  uneven: boolean;
  steps: number;
  memory?: number;
}

/** The seconds until two trainers have both ended. */
export function twoTrainers(policy: Policy, trainers: Trainers, rates?: Rates): number {
  const { stepMs, pauseMs, uneven, steps, memory = MEMORY } = trainers;
  const jobs = ['a', 'b'].map((name): Job => ({
    memory,
    *program() {
      for (let step = 0; step < steps; step++) {
        yield { kernelMs: stepMs };
        yield { hostMs: uneven ? exponential(`${name} ${step}`, pauseMs) : pauseMs };
      }
    },
  }));
  return runJobs(policy, jobs, rates);
}

/** A tenant that answers requests one at a time, each with `parts` kernels that are `gapMs` apart. */
export interface Interactive {
  /** When a request comes, given when the one before it came and when that was answered. */
  arrival(request: number, last: { came: number; answered: number }): number;
  kernelMs: number;
  parts: number;
  gapMs: number;
  /** The bytes that a request touches. The tenant first touches all of its memory once. */
  touches?: number;
}

export const burstEachMinute = (parts: number): Interactive => ({
  arrival: (request) => (request + 1 + chance(request + 1)) * MINUTE_MS,
  kernelMs: 1000 / parts,
  parts,
  gapMs: 100,
});

/** Its user thinks for a minute, on average, after each cell. */
export const notebook = (name: string): Interactive => ({
  arrival: (cell, { answered }) => answered + exponential(`${name} ${cell}`, MINUTE_MS),
  kernelMs: 300,
  parts: 5,
  gapMs: 200,
});

export const probedServer = (everyMs: number, touches: number): Interactive => ({
  arrival: (probe) => (probe + 1) * everyMs,
  kernelMs: 50,
  parts: 1,
  gapMs: 0,
  touches,
});

export const poissonServer = (name: string, meanMs: number): Interactive => ({
  arrival: (request, { came }) => came + exponential(`${name} ${request}`, meanMs),
  kernelMs: 200,
  parts: 1,
  gapMs: 0,
});

export interface Service {
  /** Seconds from each request to its result. */
  answers: number[];
  /** The trainer's steps, as a share of what it does alone. */
  throughput: number;
}

/** Runs the tenants beside one trainer. */
export function besideTrainer(
  policy: Policy,
  tenants: readonly Interactive[],
  minutes: number,
  rates?: Rates,
): Service {
  const endMs = minutes * MINUTE_MS;
  const answers: number[] = [];
  let steps = 0;
  const trainer: Job['program'] = function* (clock) {
    for (; clock() < endMs; steps++) yield* trainingStep();
  };
  const serve = (tenant: Interactive): Job['program'] =>
    function* (clock) {
      const { kernelMs, parts, gapMs, touches } = tenant;
      if (touches) yield { kernelMs };
      for (let request = 0, came = 0; ; request++) {
        came = tenant.arrival(request, { came, answered: clock() });
        if (came >= endMs) return;
        yield { hostMs: Math.max(came - clock(), 0) };
        for (let part = 0; part < parts; part++) {
          if (part > 0) yield { hostMs: gapMs };
          yield { kernelMs, touches };
        }
        answers.push((clock() - came) / 1000);
      }
    };
  const jobs = [trainer, ...tenants.map(serve)].map((program) => ({ memory: MEMORY, program }));
  runJobs(policy, jobs, rates);
  return { answers, throughput: (steps * STEP_MS) / endMs };
}
