import { Scheduler } from '../../src/placement/scheduler.js';
import { SchedulerCache } from '../../src/placement/cache/scheduler-cache.js';
import { podSchema } from '../../src/placement/pod.js';
import { writeAssignment } from '../../src/model/assignment.js';
import { policySchema } from '../../src/model/policy.js';
import { GiB } from '../../src/model/size.js';

export function gpu(uuid, gibibytes = 16, more = {}) {
  const memoryBytes = gibibytes * GiB;
  return { uuid, index: 0, model: 'Tesla T4', memoryBytes, healthy: true, managedMemory: true, ...more };
}

/** A Pod as the API server has it. `wants` has the annotations without their prefix. */
export function rawPod(name, wants = {}, more = {}) {
  const annotations = Object.fromEntries(Object.entries(wants).map(([key, value]) => [`gpubaton.io/${key}`, value]));
  return { metadata: { name, namespace: 'default', uid: `uid-${name}`, annotations }, spec: {}, ...more };
}

export const pod = (name, wants, more = {}) => podSchema.parse(rawPod(name, wants, more));

/** The pod as the informer shows it after a Binding. */
export function bound({ ref }, node, assignment) {
  return podSchema.parse({ metadata: { ...ref, annotations: writeAssignment(assignment) }, spec: { nodeName: node } });
}

/** A scheduler on a clock that only `advance` moves. */
export function createScheduler(nodes, settings = {}, preemptionFor = undefined) {
  let now = 0;
  const [policy, cache] = [policySchema.parse(settings), new SchedulerCache(() => now)];
  const scheduler = new Scheduler({ policy, now: () => now, cache, preemption: preemptionFor?.(cache, policy) });
  for (const name of Object.keys(nodes)) scheduler.cache.gpus.setGpus(name, nodes[name]);
  const reserve = (view, node) => scheduler.reserve(view.ref, view.reading.request, node);
  return {
    scheduler,
    reserve,
    advance(ms) {
      now += ms;
      scheduler.expire();
    },
    /** Binds the pod, and has the informer show it. */
    settle(view, node) {
      const grant = reserve(view, node);
      if (grant.refusal) throw new Error(grant.refusal.reason);
      grant.settle('bound');
      scheduler.observe(bound(view, node, grant.assignment));
      return grant.assignment.uuids;
    },
    tenants: (node) =>
      scheduler.cache.gpus
        .loads(node)
        .flatMap(({ tenants }) => tenants.map((each) => `${each.pod.name} ${each.state}`)),
  };
}

/** Speaks to an extender as kube-scheduler does. */
export function schedulerFor(port) {
  const url = `http://127.0.0.1:${port}`;
  async function post(verb, body) {
    const headers = { 'Content-Type': 'application/json' };
    const response = await fetch(`${url}/${verb}`, { method: 'POST', headers, body: JSON.stringify(body) });
    if (response.status !== 200) throw new Error(`${verb}: ${response.status} ${await response.text()}`);
    return response.json();
  }
  const scores = async (query = '') => (await fetch(`${url}/scores${query}`)).json();
  return {
    url,
    scores,
    filter: (Pod, NodeNames) => post('filter', { Pod, Nodes: null, NodeNames }),
    prioritize: (Pod, NodeNames) => post('prioritize', { Pod, Nodes: null, NodeNames }),
    bind: async ({ metadata: { name, namespace, uid } }, Node) =>
      (await post('bind', { PodName: name, PodNamespace: namespace, PodUID: uid, Node })).Error,
    tenants: async () =>
      (await scores()).nodes.flatMap(({ gpus }) =>
        gpus.flatMap(({ tenants }) => tenants.map(({ name, state }) => `${name} ${state}`)),
      ),
  };
}
