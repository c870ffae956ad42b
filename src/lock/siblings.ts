// The processes of a tenant share a turn, unless their mapped memory cannot be on a GPU together.
import type { Capacity } from './capacity.js';
import type { Cycle } from './queue.js';
import { expiryOf, type Client, type Tenant } from './tenant.js';

function fitTogether(clients: readonly Client[], capacity: Capacity): boolean {
  const gpus = new Set(clients.flatMap(({ residency }) => [...residency.keys()]));
  return [...gpus].every((gpu) => {
    const users = clients.flatMap(({ residency }) => residency.get(gpu) ?? []).filter(({ mapped }) => mapped > 0);
    const demand = users.reduce((sum, user) => sum + user.demand, 0);
    return users.length < 2 || !capacity.knows(gpu) || demand <= capacity.freeOn(gpu);
  });
}

/** A new turn would take in the processes that still drain, and so leave no room for those that it is meant for. */
export function mustDrainFirst(tenant: Tenant, capacity: Capacity): boolean {
  const active = [...tenant.clients].filter(({ turn, waiting }) => turn !== undefined || waiting);
  return active.some(({ turn }) => turn !== undefined) && !fitTogether(active, capacity);
}

/**
 * Returns the holders' waiting processes that may have a grant once there is room, and the next deadline. A process
 * that does not fit beside its siblings waits until they release, which they are asked to do after a quantum.
 */
export function admitProcesses(
  { turns, capacity, now }: Cycle,
  quantumMs: number,
): { admitted: Set<Client>; deadline: number } {
  const admitted = new Set<Client>();
  let deadline = Infinity;
  for (const turn of turns.running()) {
    const clients = [...turn.tenant.clients];
    const running = clients.filter((client) => client.turn !== undefined);
    const waiting = clients.filter((client) => client.waiting).sort((a, b) => a.askedAs - b.askedAs);
    if (turn.opened && !fitTogether(running, capacity)) {
      turns.askToYield(turn.tenant, now, 'outgrew');
      continue;
    }
    const chosen: Client[] = [];
    for (const client of waiting) {
      if (running.includes(client) || fitTogether([...new Set([...running, ...chosen, client])], capacity)) {
        chosen.push(client);
      }
    }
    const due = chosen.length < waiting.length ? expiryOf(turn, quantumMs, now) : Infinity;
    if (due <= now) {
      turns.askToYield(turn.tenant, now, 'crowded');
      continue;
    }
    deadline = Math.min(deadline, due);
    for (const client of chosen) admitted.add(client);
  }
  return { admitted, deadline };
}
