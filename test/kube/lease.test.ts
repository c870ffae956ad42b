import { describe, expect, test } from '@jest/globals';
import fc from 'fast-check';
import { Candidate, Follower } from '../../src/kube/leader-election/roles.js';

/** One Lease with the API server's conflicts, and a clock that the test moves. */
function createWorld() {
  const world = {
    time: 0,
    lease: undefined,
    versions: 0,
    write(seen, spec) {
      if (seen !== world.lease) return undefined;
      const resourceVersion = String(++world.versions);
      return (world.lease = { metadata: { uid: seen?.metadata.uid ?? resourceVersion, resourceVersion }, spec });
    },
    /** Neither of its clocks agrees with anyone else's. */
    clock: (skew = 0) => ({ now: () => world.time + skew, date: () => new Date(1e12 + world.time + skew) }),
    candidate: (name, skew = 0) => new Candidate(`${name}_1`, 15, world.clock(skew)),
    round(candidate) {
      const spec = candidate.read(world.lease);
      if (spec) candidate.wrote(world.write(world.lease, spec), world.time);
      return candidate.term() !== undefined;
    },
  };
  return world;
}

describe('a candidate', () => {
  test('takes a free Lease, and keeps its term while it renews', () => {
    const world = createWorld();
    const [a, b] = [world.candidate('a'), world.candidate('b')];
    world.round(a);
    const term = a.term();
    for (let round = 0; round < 20; round++) {
      world.time += 2000;
      expect([world.round(b), world.round(a)]).toEqual([false, true]);
    }
    expect([a.term(), a.otherHolder(), b.otherHolder()]).toEqual([term, undefined, 'a']);
    expect(world.lease.spec).toEqual({
      holderIdentity: 'a_1',
      leaseDurationSeconds: 15,
      leaseTransitions: 0,
      acquireTime: '2001-09-09T01:46:40.000000Z',
      renewTime: '2001-09-09T01:47:20.000000Z',
    });
  });

  test('stops 10 s after its last renewal, and is succeeded 15 s after that was seen', () => {
    const world = createWorld();
    const [a, b] = [world.candidate('a'), world.candidate('b')];
    world.round(a);
    const leadersAt = (time) => {
      world.time = time;
      return [a.term() !== undefined, world.round(b)];
    };
    expect([1000, 9999, 10_000, 15_999, 16_000].map(leadersAt).map(String)).toEqual([
      'true,false',
      'true,false',
      'false,false',
      'false,false',
      'false,true',
    ]);
    expect([world.round(a), a.otherHolder(), world.lease.spec.leaseTransitions]).toEqual([false, 'b', 1]);
  });

  test('takes a released Lease at once, and releases only its own', () => {
    const world = createWorld();
    const [a, b] = [world.candidate('a'), world.candidate('b')];
    world.round(a);
    expect([world.round(b), b.resign(world.lease)]).toEqual([false, undefined]);
    world.write(world.lease, a.resign(world.lease));
    expect(world.round(b)).toBe(true);
  });

  test('waits out the holder of a deleted Lease, who starts a new term', () => {
    const world = createWorld();
    const [a, b] = [world.candidate('a'), world.candidate('b')];
    world.round(a);
    world.round(b);
    const term = a.term();
    world.lease = undefined;
    expect([world.round(b), world.round(a), a.term() === term]).toEqual([false, true, false]);
  });

  test('never leads beside another, however calls are delayed and clocks are set', () => {
    const move = fc.tuple(fc.nat(2), fc.constantFrom(0, 0, 0, 100, 2000, 6000, 16_000));
    let handovers = 0;
    fc.assert(
      fc.property(fc.array(move, { minLength: 60, maxLength: 200 }), (moves) => {
        const world = createWorld();
        const skews = [0, 1e9, -1e9];
        const candidates = skews.map((skew, index) => world.candidate(`c${index}`, skew));
        // Each pause is a message on its way.
        function* rounds(candidate, skew) {
          for (;;) {
            const seen = world.lease;
            yield;
            const spec = candidate.read(seen);
            const sentAt = world.time + skew;
            yield;
            const written = spec && world.write(seen, spec);
            yield;
            if (written) candidate.wrote(written, sentAt);
          }
        }
        const running = candidates.map((candidate, index) => rounds(candidate, skews[index]));
        for (const [who, delay] of moves) {
          world.time += delay;
          running[who].next();
          if (candidates.filter((each) => each.term()).length > 1) return false;
        }
        handovers += world.lease?.spec.leaseTransitions ?? 0;
        return true;
      }),
    );
    expect(handovers).toBeGreaterThan(0);
  });
});

describe('a follower', () => {
  function createFollower() {
    const world = createWorld();
    const follower = new Follower('pod-a', world.clock());
    function seeAt(time, holderIdentity = undefined) {
      world.time = time;
      if (holderIdentity !== undefined) {
        world.write(world.lease, { holderIdentity, leaseDurationSeconds: 15, renewTime: String(time) });
      }
      follower.read(world.lease, time);
      return follower.term() !== undefined;
    }
    return seeAt;
  }

  test('leads from a renewal that it saw, until 10 s after the read before', () => {
    const seeAt = createFollower();
    expect([seeAt(0, 'pod-a_1'), seeAt(1000), seeAt(2000, 'pod-a_1')]).toEqual([false, false, true]);
    expect([seeAt(10_999), seeAt(11_000)]).toEqual([true, false]);
  });

  test('does not trust a renewal that it may have slept through', () => {
    const seeAt = createFollower();
    expect([seeAt(0), seeAt(60_000, 'pod-a_1'), seeAt(61_000, 'pod-a_1')]).toEqual([false, false, true]);
  });

  test.each(['pod-ab_1', 'pod_1', 'pod-a', ''])('stops when the holder becomes %j', (holder) => {
    const seeAt = createFollower();
    expect([seeAt(0), seeAt(1, 'pod-a_1'), seeAt(2, holder)]).toEqual([false, true, false]);
  });
});
