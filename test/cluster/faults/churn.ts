import { setTimeout as sleep } from 'node:timers/promises';
import { pick } from '../../../src/tools/simulate/random.js';
import { waitFor } from '../../support/processes.js';
import { PATIENCE, podOf } from '../scheduling/objects.js';

/** More than the GPUs can take, so that some always wait and every GPU is near a limit. */
const LIVE_PODS = 70;
const PAUSE_MS = 30;

// Among these, a pod that leaves never takes a GPU's risk past a limit. So any excess is the fault of a bind.
const REQUESTS = [
  { memory: '2Gi', activity: '10%' },
  { memory: '2Gi' },
  { memory: '6Gi', 'max-thrash-risk': '0%' },
  { memory: '12Gi', 'max-thrash-risk': '0%' },
  { memory: '16Gi', 'working-set': '4Gi', activity: '10%' },
  { memory: '20Gi', 'working-set': '12Gi' },
  { memory: '8Gi', gpus: '2' },
  { memory: '14Gi', activity: '100%', 'gpu-model': 'T4' },
];

/** Tries until the API server has done it, now or on an attempt whose answer was lost. */
function insist(call, reasonIfDone) {
  const unlessDone = (error) => error.reason === reasonIfDone || Promise.reject(error);
  return waitFor(() => call().catch(unlessDone), PATIENCE);
}

/** Users who keep making pods, as the webhook leaves them, and ending others, bound or not. */
export class Churn {
  created = 0;
  #live = [];

  constructor(
    readonly objects,
    readonly random,
  ) {}

  async run(count) {
    for (let n = 0; n < count; n++) await Promise.all([this.#endOne(), this.#createOne(), sleep(PAUSE_MS)]);
  }

  async #createOne() {
    const name = `pod-${this.created++}`;
    const resources = { limits: { 'gpubaton.io/gpu': '1' } };
    const containers = [{ name: 'main', image: 'example.com/app:1', resources }];
    const pod = podOf(name, pick(REQUESTS, this.random), { containers });
    await insist(() => this.objects.create(pod), 'AlreadyExists');
    this.#live.push(name);
  }

  async #endOne() {
    if (this.#live.length < LIVE_PODS) return;
    const [name] = this.#live.splice(Math.floor(this.random() * this.#live.length), 1);
    const end = this.random() < 0.2 ? this.objects.finish : this.objects.remove;
    await insist(() => end(name), 'NotFound');
  }
}
