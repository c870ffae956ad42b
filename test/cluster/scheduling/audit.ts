// The default policy worked out afresh from its definition, in MiB. It shares no code with the extender.
const MAX_TENANTS = 10;
const MAX_DECLARED = 4;
const MAX_RISK = 0.95;
const CONTEXT = 300;
const ROUNDING = 1e-9;

const sum = (numbers) => numbers.reduce((total, number) => total + number, 0);

/** Understands whole `Gi` and percentages. */
export function tenantOf({ metadata: { annotations } }) {
  const read = (key, fallback) => parseInt(annotations[`gpubaton.io/${key}`] ?? fallback);
  return {
    memory: read('memory') * 1024,
    workingSet: read('working-set', read('memory')) * 1024,
    activity: read('activity', 30) / 100,
    ceiling: read('max-thrash-risk', 100) / 100,
    gpus: read('gpus', 1),
    model: annotations['gpubaton.io/gpu-model'] ?? '',
  };
}

/** Weighs every combination of active tenants. */
function riskOf(tenants, size) {
  let crowded = 0;
  for (let mask = 0; mask < 2 ** tenants.length; mask++) {
    const active = tenants.filter((_, index) => mask & (1 << index));
    const needed = sum(active.map(({ workingSet }) => workingSet)) + tenants.length * CONTEXT;
    if (active.length < 2 || needed <= size) continue;
    const chances = tenants.map((tenant) => (active.includes(tenant) ? tenant.activity : 1 - tenant.activity));
    crowded += active.length * chances.reduce((product, chance) => product * chance);
  }
  return crowded && crowded / sum(tenants.map(({ activity }) => activity));
}

/** The limits that these tenants would break together on one GPU. */
export function brokenLimits(tenants, { model, gib }) {
  const size = gib * 1024;
  if (tenants.length > MAX_TENANTS) return ['tenants'];
  const risk = riskOf(tenants, size) - ROUNDING;
  const broken = {
    model: tenants.some((tenant) => !model.includes(tenant.model)),
    size: tenants.some(({ memory }) => memory > size),
    declared: sum(tenants.map(({ memory }) => memory)) > MAX_DECLARED * size,
    risk: risk > MAX_RISK,
    ceiling: tenants.some(({ ceiling }) => risk > ceiling),
  };
  return Object.keys(broken).filter((limit) => broken[limit]);
}
