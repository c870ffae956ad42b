import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { UNOBSERVED_TTL_MS } from '../../src/placement/pending-pods.js';
import { CHECK_INTERVAL_MS, BIND_SETTLE_MS } from '../../src/placement/cache/reservations.js';
import { CONTEXT_MEMORY } from '../../src/model/inventory.js';
import { thrashRisk } from '../../src/placement/scoring/thrash-risk.js';
import { bound, createScheduler, gpu, pod } from './fixtures.js';

const INVENTORY = { a: [gpu('a0'), gpu('a1', 24)], b: [gpu('b0', 16, { managedMemory: false })] };
const NODES = Object.keys(INVENTORY);

/** An API server, a scheduler and an informer, whose messages are delayed, reordered and lost as real ones can be. */
class World {
  /** The truth, by name. */
  pods = new Map();
  /** What the informer has told the scheduler, and has yet to. */
  shown = new Map();
  events = [];
  created = [];
  /** Bindings on their way to the API server, replies on their way back, and answers to checks. */
  bindings = [];
  replies = [];
  time = 0;
  landed = 0;

  constructor(policy) {
    this.cluster = createScheduler(INVENTORY, policy);
    this.scheduler = this.cluster.scheduler;
  }

  write(name, view) {
    if (view) this.pods.set(name, view);
    else this.pods.delete(name);
    this.events.push([name, view]);
  }

  show(name, view) {
    if (view) this.scheduler.observe(view);
    else if (this.shown.has(name)) this.scheduler.forget(this.shown.get(name).ref);
    if (view) this.shown.set(name, view);
    else this.shown.delete(name);
  }

  /** Recent pods, deleted ones among them. */
  recent = (pick) => this.created.at(-1 - (pick % Math.min(this.created.length, 6)));
  takeFrom = (queue, pick) => queue.splice(pick % queue.length, 1)[0];

  create({ wants }) {
    this.created.push(pod(`p${this.created.length}`, wants));
    this.write(this.created.at(-1).ref.name, this.created.at(-1));
  }

  remove({ pick }) {
    const name = this.recent(pick)?.ref.name;
    const view = this.pods.get(name);
    if (view) this.write(name, pick % 5 === 0 ? { ...view, finished: true } : undefined);
  }

  score({ pick }) {
    const view = this.recent(pick);
    if (!view) return;
    const refusals = this.scheduler.filter(view, NODES);
    const scores = this.scheduler.prioritize(view, NODES);
    NODES.forEach((node, index) => refusals.has(node) && expect(scores[index]).toBe(0));
  }

  bind({ pick, node }) {
    const view = this.recent(pick);
    if (!view) return;
    const isNew = [undefined, 'expected'].includes(this.scheduler.cache.gpus.tenant(view.ref.uid)?.state);
    const { assignment, settle } = this.cluster.reserve(view, node);
    if (!assignment) return;
    expect(new Set(assignment.uuids).size).toBe(view.reading.request.gpus);
    if (isNew) this.checkRisk(node, assignment);
    this.bindings.push({ view, node, assignment, settle });
  }

  land({ pick }) {
    const binding = this.takeFrom(this.bindings, pick);
    if (!binding) return;
    const { view, node, assignment, settle } = binding;
    const current = this.pods.get(view.ref.name);
    const accepted = current && current.node === undefined && !current.finished && pick % 7 !== 0;
    if (accepted) this.write(view.ref.name, bound(view, node, assignment));
    if (accepted) this.landed++;
    if (settle) this.replies.push(() => settle(pick % 3 === 0 ? 'unknown' : accepted ? 'bound' : 'failed'));
  }

  /** The extender stops waiting, while the Binding may still land. */
  timeOut({ pick }) {
    const binding = this.bindings[pick % this.bindings.length];
    if (!binding?.settle) return;
    binding.settle('unknown');
    Object.assign(binding, { settle: undefined, diesAt: this.time + BIND_SETTLE_MS });
  }

  reply({ pick }) {
    this.takeFrom(this.replies, pick)?.();
  }

  watch({ pick }) {
    for (const [name, view] of this.events.splice(0, 1 + (pick % 4))) this.show(name, view);
  }

  relist() {
    this.events = [];
    for (const name of new Set([...this.shown.keys(), ...this.pods.keys()])) this.show(name, this.pods.get(name));
  }

  wait({ ms }) {
    this.time += ms;
    this.bindings = this.bindings.filter(({ diesAt = Infinity }) => diesAt > this.time);
    this.cluster.advance(ms);
    for (const { pod: ref, answer } of this.scheduler.takeBindChecks(Infinity)) {
      const found = this.pods.get(ref.name);
      this.replies.push(() => answer(found));
    }
  }

  flap({ node, pick }) {
    this.scheduler.cache.gpus.setGpus(node, INVENTORY[node].slice(pick % 4 === 0 ? 1 : 0));
  }

  running = () => [...this.pods.values()].filter(({ node, finished }) => node && !finished);

  /** Risk is a limit at admission only, since a tenant's leaving can raise the average of the rest. */
  checkRisk(node, { uuids }) {
    for (const { gpu: card, tenants } of this.scheduler.cache.gpus.loads(node)) {
      if (!uuids.includes(card.uuid)) continue;
      const shares = tenants.filter(({ state }) => state !== 'expected').map(({ assignment }) => assignment.share);
      const demands = shares.map(({ memory = card.memoryBytes, activity }) => ({ workingSet: memory, activity }));
      const ceiling = Math.min(this.scheduler.policy.maxThrashRisk, ...shares.map((share) => share.maxThrashRisk ?? 1));
      expect(thrashRisk(demands, card.memoryBytes)).toBeLessThanOrEqual(ceiling);
    }
  }

  /** Judged on the truth, not on the scheduler cache. */
  violations() {
    const { maxTenantsPerGpu, maxOversubscription } = this.scheduler.policy;
    const uncounted = this.running().filter(({ ref, node, assignment }) => {
      const tenant = this.scheduler.cache.gpus.tenant(ref.uid);
      return (
        tenant?.node !== node || tenant.state === 'expected' || `${tenant.assignment.uuids}` !== `${assignment.uuids}`
      );
    });
    const overbooked = Object.values(INVENTORY)
      .flat()
      .filter(({ uuid, memoryBytes, managedMemory }) => {
        const here = this.running().filter(({ assignment }) => assignment.uuids.includes(uuid));
        const declared = here.reduce((sum, { assignment }) => sum + (assignment.share.memory ?? memoryBytes), 0);
        const swaps = managedMemory && maxOversubscription > 1;
        const limit = swaps ? maxOversubscription * memoryBytes : memoryBytes - here.length * CONTEXT_MEMORY;
        return here.length > maxTenantsPerGpu || declared > (here.length === 1 ? memoryBytes : limit);
      });
    return [...uncounted, ...overbooked];
  }

  /** Every message arrives, and time passes. */
  calmDown() {
    while (this.bindings.length > 0) this.land({ pick: 1 });
    for (const ms of [0, UNOBSERVED_TTL_MS, 0]) {
      this.wait({ ms });
      while (this.replies.length > 0) this.reply({ pick: 0 });
      while (this.events.length > 0) this.watch({ pick: 0 });
    }
  }
}

const ACTIONS = {
  create: 4,
  score: 3,
  bind: 6,
  land: 5,
  reply: 4,
  watch: 2,
  remove: 1,
  timeOut: 1,
  wait: 2,
  relist: 1,
  flap: 1,
};

const step = fc.record({
  action: fc.noBias(fc.constantFrom(...Object.entries(ACTIONS).flatMap(([name, weight]) => Array(weight).fill(name)))),
  pick: fc.nat(419),
  node: fc.constantFrom(...NODES),
  ms: fc.constantFrom(1000, CHECK_INTERVAL_MS, BIND_SETTLE_MS - 1, BIND_SETTLE_MS),
  wants: fc.record(
    {
      share: fc.constant('true'),
      memory: fc.constantFrom('1Gi', '4Gi', '8Gi', '12Gi', '20Gi'),
      activity: fc.constantFrom('interactive', 'batch'),
      gpus: fc.constantFrom('1', '1', '1', '2'),
      'max-thrash-risk': fc.constantFrom('0%', '50%', '100%'),
    },
    { requiredKeys: ['share'] },
  ),
});

const policy = fc.record({
  maxOversubscription: fc.constantFrom(1, 1.5, 4),
  maxThrashRisk: fc.constantFrom(0.5, 0.95, 1),
  maxTenantsPerGpu: fc.constantFrom(1, 3, 10),
  strategy: fc.constantFrom('pack', 'spread'),
});

test('in any order of events, no GPU exceeds a limit, no running pod is uncounted, and no share leaks', () => {
  let landed = 0;
  fc.assert(
    fc.property(policy, fc.array(step, { maxLength: 150, size: 'max' }), (settings, steps) => {
      const world = new World(settings);
      for (const each of steps) {
        world[each.action](each);
        const violations = world.violations();
        if (violations.length > 0) throw new Error(`after ${each.action}: ${JSON.stringify(violations)}`);
      }
      world.calmDown();
      expect(world.violations()).toEqual([]);
      const counted = world.created.filter(({ ref }) => world.scheduler.cache.gpus.tenant(ref.uid));
      expect(counted.map(({ ref }) => ref.name)).toEqual(world.running().map(({ ref }) => ref.name));
      landed += world.landed;
    }),
    { seed: 3, numRuns: 400 },
  );
  expect(landed).toBeGreaterThan(400);
});

test('whatever leaves, exactly the refused pods that now fit are woken', () => {
  const wishes = fc.array(
    step.map(({ wants }) => wants),
    { minLength: 8, maxLength: 25 },
  );
  let woken = 0;
  fc.assert(
    fc.property(policy, wishes, fc.nat(), (settings, wants, pick) => {
      const { scheduler, settle } = createScheduler(INVENTORY, settings);
      const firstFit = (view) => {
        const refusals = scheduler.filter(view, NODES);
        return NODES.find((node) => !refusals.has(node));
      };
      const [placed, refused] = [[], []];
      for (const view of wants.map((each, index) => pod(`p${index}`, each))) {
        const node = firstFit(view);
        if (node) settle(view, node);
        (node ? placed : refused).push({ view, node });
      }
      fc.pre(placed.length > 0);
      const leaving = placed[pick % placed.length];
      scheduler.forget(leaving.view.ref);

      const names = scheduler.pending.takeWakeUps(Infinity).map(({ name }) => name);
      for (const { view } of refused) {
        const refusals = scheduler.filter(view, NODES);
        scheduler.forget(view.ref);
        if (!refusals.has(leaving.node)) expect(names).toContain(view.ref.name);
        if (refusals.size === NODES.length) expect(names).not.toContain(view.ref.name);
      }
      woken += names.length;
    }),
    { seed: 4, numRuns: 100 },
  );
  expect(woken).toBeGreaterThan(100);
});
