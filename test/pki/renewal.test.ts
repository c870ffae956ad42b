import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { RenewalPlanner } from '../../src/pki/rotation/renewal.js';

const OVERLAP = 8;
const LIFETIME = 3000;

/** The Secret and the configuration, with conditional writes, on a clock of ticks. */
class Cluster {
  time = 0;
  issued = 0;
  rotation;
  secret = { certs: { retired: [] } };
  configuration = { bundle: [] };

  replica(hosts = ['hook'], skew = 0) {
    return new RenewalPlanner(hosts, OVERLAP, { now: () => this.time + skew, monotonic: () => this.time - 7 * skew });
  }

  store(certs) {
    this.secret = { certs };
  }

  publish(bundle) {
    this.configuration = { bundle };
  }

  rotate() {
    this.rotation = `at ${this.time}`;
    this.store(this.secret.certs);
  }

  /** Reads and decides now, and returns the write, which may land later. */
  look(replica) {
    const { secret, configuration, rotation } = this;
    const observed = { certs: secret.certs, bundles: [configuration.bundle], rotation };
    replica.observe(observed);
    const action = replica.decide(observed);
    return () => {
      if (action.kind === 'publish' && configuration === this.configuration) this.publish(action.bundle);
      if (secret !== this.secret) return;
      if (action.kind === 'store') this.store(action.certs);
      if (action.kind === 'issue') this.store(action.into(this.#credential(action.hosts)));
    };
  }

  run(ticks, ...replicas) {
    for (const end = this.time + ticks; this.time < end; this.time++) {
      for (const write of replicas.map((replica) => this.look(replica))) write();
    }
  }

  #credential(hosts) {
    const ca = `<ca ${++this.issued}>`;
    const covers = (host) => hosts.includes(host);
    return { ca, cert: `leaf of ${ca}`, key: '', hosts, covers, notBefore: this.time, notAfter: this.time + LIFETIME };
  }
}

const replicas = fc.array(
  fc.record({ period: fc.integer({ min: 1, max: OVERLAP }), skew: fc.integer({ min: -100, max: 100 }) }),
  { minLength: 1, maxLength: 3 },
);
const events = fc.array(
  fc.record({
    kind: fc.constantFrom('rotate', 'empty', 'restart', 'touch'),
    wait: fc.integer({ min: 1, max: 4 * OVERLAP }),
  }),
  { maxLength: 12 },
);

test('whatever lags by up to the overlap, the API server trusts what every replica serves', () => {
  const property = fc.property(replicas, fc.integer({ min: 0, max: OVERLAP }), events, (shapes, lag, script) => {
    const cluster = new Cluster();
    const running = shapes.map(({ skew }) => ({ renewal: cluster.replica(['hook'], skew), write: () => {} }));
    cluster.run(4, ...running.map(({ renewal }) => renewal));
    const history = [];
    function advance(ticks) {
      for (const end = cluster.time + ticks; cluster.time < end; cluster.time++) {
        running.forEach((replica, index) => {
          if (cluster.time % shapes[index].period !== 0) return;
          replica.write();
          replica.write = cluster.look(replica.renewal);
        });
        history.push(cluster.configuration.bundle);
        // There may be several API servers, some of them up to date.
        for (const bundle of history.slice(-1 - lag)) {
          const untrusted = running.find(({ renewal }) => !bundle.includes(renewal.served.ca));
          if (untrusted) throw new Error(`at ${cluster.time}, ${untrusted.renewal.served.cert} is not in ${bundle}`);
        }
      }
    }

    for (const { kind, wait } of script) {
      if (kind === 'rotate') cluster.rotate();
      if (kind === 'touch') cluster.publish(cluster.configuration.bundle);
      if (kind === 'empty') cluster.store({ retired: [] });
      if (kind === 'restart' && cluster.secret.certs.current) {
        const renewal = cluster.replica();
        running[0] = { renewal, write: cluster.look(renewal) };
      }
      advance(wait);
    }
    advance(30 * OVERLAP);
    const { current, rotation } = cluster.secret.certs;
    expect(cluster.configuration.bundle).toEqual([current.ca]);
    expect(running.map(({ renewal }) => renewal.served)).toEqual(running.map(() => current));
    expect(rotation).toBe(cluster.rotation);
  });
  fc.assert(property, { seed: 20_240_611, numRuns: 500 });
});

test('it renews once in each two thirds of a lifetime, and stays ready', () => {
  const cluster = new Cluster();
  const [one, other] = [cluster.replica(), cluster.replica()];
  cluster.run(3, one, other);
  const faults = new Set();
  while (cluster.time < 1.5 * LIFETIME) {
    cluster.run(1, one, other);
    faults.add(one.whyNotReady()).add(other.whyNotReady());
  }
  expect({ issued: cluster.issued, faults: [...faults] }).toEqual({ issued: 3, faults: [undefined] });
});

test('an expired certificate is replaced without a wait', () => {
  const cluster = new Cluster();
  const replica = cluster.replica();
  cluster.run(3, replica);
  cluster.time += LIFETIME;
  expect(replica.whyNotReady()).toBe('the certificate has expired');
  cluster.run(3, replica);
  expect(replica.whyNotReady()).toBeUndefined();
});

test('replicas with different names settle on one certificate for all', () => {
  const cluster = new Cluster();
  const [old, upgraded] = [cluster.replica(['old']), cluster.replica(['new'])];
  cluster.run(3, old, upgraded);
  expect(upgraded.whyNotReady()).toBe('the certificate lacks a name given by --dns-name');
  cluster.run(20 * OVERLAP, old, upgraded);
  expect([cluster.issued, old.whyNotReady(), upgraded.whyNotReady()]).toEqual([2, undefined, undefined]);
});

test('time without the API server does not count as overlap', () => {
  const cluster = new Cluster();
  const replica = cluster.replica();
  cluster.run(3, replica);
  cluster.rotate();
  cluster.run(4, replica);
  replica.restartOverlap();
  cluster.time += 10 * OVERLAP;
  cluster.run(OVERLAP, replica);
  expect(replica.served.ca).toBe('<ca 1>');
  cluster.run(2, replica);
  expect(replica.served.ca).toBe('<ca 2>');
});

function midRotation() {
  const cluster = new Cluster();
  const replica = cluster.replica();
  cluster.run(3, replica);
  cluster.rotate();
  cluster.run(3, replica);
  return { cluster, replica };
}

test('a bundle that keeps being undone holds up the switch, and that is noticed until it stops', () => {
  const { cluster, replica } = midRotation();
  const stalled = [];
  for (let round = 0; round < 6; round++) {
    cluster.publish(['<ca 1>']);
    cluster.run(OVERLAP, replica);
    stalled.push(replica.isStalled());
  }
  expect([replica.served.ca, stalled]).toEqual(['<ca 1>', [false, false, false, false, true, true]]);
  cluster.run(OVERLAP, replica);
  expect([replica.served.ca, replica.isStalled()]).toEqual(['<ca 2>', false]);
  cluster.run(10 * OVERLAP, replica);
  expect(replica.isStalled()).toBe(false);
});

test('a certificate that expires in the middle of a renewal gives way to the next without a wait', () => {
  const { cluster, replica } = midRotation();
  cluster.secret.certs.current.notAfter = cluster.time;
  cluster.run(2, replica);
  expect([replica.served.ca, replica.whyNotReady()]).toEqual(['<ca 2>', undefined]);
});
