import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import jsonPatch from 'fast-json-patch';
import { parseQuantity } from '../../src/model/quantity.js';
import { createLogger } from '../../src/system/log.js';
import { mutatePod } from '../../src/webhook/mutate.js';
import { answerReview } from '../../src/webhook/review.js';
import { DEFAULT_SETTINGS } from '../../src/webhook/settings.js';
import { containersOf, edited, LIBRARY, patchOf, preloaded, prefixed, review } from './fixtures.js';

const log = createLogger('test', 'silent');
const copy = (value) => JSON.parse(JSON.stringify(value));
const some = (fields) => fc.record(fields, { requiredKeys: [] });
const list = (item) => fc.array(item, { minLength: 1, maxLength: 3 });

/** Its key needs escaping in a JSON pointer. */
const FUTURE = 'future/~field';
const withFuture = (known) =>
  fc.tuple(known, some({ [FUTURE]: fc.jsonValue({ maxDepth: 1 }) })).map((parts) => Object.assign({}, ...parts));

const SOURCES = { full: { LD_PRELOAD: '/full.so', PRELOAD: '/prefixed.so' }, other: { LD_PRELOAD: '/other.so' } };
const source = fc.constantFrom('full', 'other', 'absent');
const variable = fc.oneof(
  fc.record({
    name: fc.constantFrom('LD_PRELOAD', 'LD_PRELOAD', 'OTHER'),
    value: fc.constantFrom('/a.so', '/a.so /b.so', '$(LD_PRELOAD):/c.so', ''),
  }),
  fc.tuple(source, fc.boolean()).map(([name, optional]) => ({
    name: 'LD_PRELOAD',
    valueFrom: { secretKeyRef: { name, key: 'LD_PRELOAD', optional: optional || name === 'absent' } },
  })),
);
const envFrom = fc.record({ prefix: fc.constantFrom('', 'LD_', 'X_'), configMapRef: fc.record({ name: source }) });

const GUARANTEED = { requests: { cpu: '1', memory: '1Gi' }, limits: { cpu: '1', memory: '1Gi' } };
const resources = fc.constantFrom(
  GUARANTEED,
  { limits: { memory: '2Gi' } },
  { requests: { memory: '500M' } },
  { requests: { memory: '1Gi' }, limits: { memory: '3Gi' } },
);
const container = (name, fields = {}) =>
  withFuture(
    some({
      image: fc.constant('app:1'),
      securityContext: fc.constant({ privileged: true }),
      env: list(withFuture(variable)),
      envFrom: list(envFrom),
      resources: withFuture(resources),
      volumeMounts: withFuture(fc.constant({ name: 'data', mountPath: '/data' })).map((mount) => [mount]),
    }).map((chosen) => ({ name, ...fields, ...chosen })),
  );
const term = withFuture(fc.constant({ matchExpressions: [{ key: 'zone', operator: 'Exists' }] }));
const specs = fc
  .tuple(
    fc.record({
      initContainers: fc.tuple(container('s', { restartPolicy: 'Always' }), container('i')),
      containers: fc.tuple(container('a'), container('b')),
    }),
    withFuture(
      some({
        nodeName: fc.constant('node-a'),
        schedulerName: fc.constant('volcano'),
        tolerations: list(withFuture(fc.record({ key: fc.constantFrom('sku', 'nvidia.com/gpu', 'other') }))),
        runtimeClassName: fc.constantFrom('kata', 'nvidia'),
        resources: fc.constantFrom(
          { requests: { memory: '6Gi' }, limits: { memory: '6Gi' } },
          { limits: { cpu: '4' } },
        ),
        affinity: list(term).map((nodeSelectorTerms) => ({
          nodeAffinity: { requiredDuringSchedulingIgnoredDuringExecution: { nodeSelectorTerms } },
        })),
      }),
    ),
  )
  .map((parts) => Object.assign({}, ...parts));
const requests = some({
  memory: fc.constantFrom('8Gi', '1.5 GB'),
  'working-set': fc.constant('1Gi'),
  gpus: fc.constantFrom('1', '3'),
  containers: fc.subarray(['s', 'i', 'a', 'b'], { minLength: 1 }).map((names) => names.join()),
}).map((keys) => ({ share: 'true', ...keys }));
const pods = withFuture(
  fc.record({ metadata: requests.map((keys) => ({ annotations: prefixed(keys) })), spec: specs }),
).map(copy);
const settings = some({
  reserveSwap: fc.boolean(),
  schedulerName: fc.constant(undefined),
  mounts: fc.constant('device-plugin'),
  preload: fc.constant('file'),
  gpuBy: fc.constantFrom('cdi', 'volume-mounts'),
  qualifiedNames: fc.constantFrom('single-gpu', 'all'),
  tolerate: fc.constantFrom([], ['sku', 'nvidia.com/gpu']),
  runtimeClass: fc.constantFrom('nvidia', 'nvidia-cdi'),
}).map((changes) => ({
  ...DEFAULT_SETTINGS,
  ...changes,
}));

function patchFor(object, chosen) {
  const { response } = answerReview(review(object), chosen, log);
  expect(response.allowed).toBe(true);
  return patchOf(response);
}
const patched = (object, chosen) => jsonPatch.applyPatch(copy(object), patchFor(object, chosen), true).newDocument;

const holds = (name, check, ...more) =>
  test(name, () => fc.assert(fc.property(pods, settings, ...more, check), { seed: 20_240_611, numRuns: 100 }));

holds('applying the patch gives the mutated pod', (object, chosen) => {
  expect(patched(object, chosen)).toEqual(mutatePod(object, chosen).pod);
});

holds('a second mutation gives no patch', (object, chosen) => {
  expect(patchFor(patched(object, chosen), chosen)).toEqual([]);
});

const sortKeys = (_key, value) =>
  value && typeof value === 'object' && !Array.isArray(value)
    ? Object.fromEntries(Object.entries(value).sort(([a], [b]) => (a < b ? -1 : 1)))
    : value;

function futureFields(value) {
  if (typeof value !== 'object' || value === null) return [];
  return Object.entries(value).flatMap(([key, part]) =>
    key === FUTURE ? JSON.stringify(part, sortKeys) : futureFields(part),
  );
}

holds('unknown fields survive', (object, chosen) => {
  expect(futureFields(patched(object, chosen)).sort()).toEqual(futureFields(object).sort());
});

const preloads = ({ spec }) => containersOf(spec).map((each) => preloaded(each, SOURCES));

holds("the library is loaded once, after the user's own", (object, chosen) => {
  const names = (object.metadata.annotations['gpubaton.io/containers'] ?? 'a,b').split(',');
  expect(preloads(patched(object, chosen))).toEqual(
    containersOf(object.spec).map((each) => [
      ...preloaded(each, SOURCES),
      ...(chosen.preload === 'env' && names.includes(each.name) ? [LIBRARY] : []),
    ]),
  );
});

function memoryOf({ resources }) {
  const limit = resources?.limits?.memory && parseQuantity(resources.limits.memory);
  return { request: parseQuantity(resources?.requests?.memory ?? resources?.limits?.memory ?? 0), limit };
}

holds("requests stay within limits, and containers within the pod's resources", (object, chosen) => {
  const { spec } = patched(object, chosen);
  const all = containersOf(spec).map(memoryOf);
  const whole = memoryOf(spec);
  for (const { request, limit = request } of [...all, whole]) expect(request <= limit).toBe(true);
  if (!whole.limit) return;
  const [s, i, a, b] = all.map(({ request }) => request);
  expect([s + i <= whole.request, s + a + b <= whole.request, whole.request === whole.limit]).not.toContain(false);
  expect(all.filter(({ limit }) => limit > whole.limit)).toEqual([]);
});

holds('Guaranteed stays Guaranteed', (object, chosen) => {
  const fixed = copy(object);
  if (!fixed.spec.resources?.requests) delete fixed.spec.resources;
  for (const each of containersOf(fixed.spec)) each.resources = copy(GUARANTEED);
  const { spec } = patched(fixed, chosen);
  for (const { request, limit } of (spec.resources ? [spec] : containersOf(spec)).map(memoryOf)) {
    expect(request).toBe(limit);
  }
});

/** What the pod does, whichever way that is spelled. */
const effect = (object) => ({
  preloads: preloads(object),
  containers: containersOf(object.spec).map(({ env = [], volumeMounts }) => ({
    volumeMounts,
    variables: env
      .filter(({ name }) => !/LD_PRELOAD$|^GPUBATON_ANNOTATIONS$/.test(name))
      .sort((a, b) => a.name.localeCompare(b.name)),
  })),
  memory: [object.spec, ...containersOf(object.spec)].map(memoryOf).map(({ request, limit }) => `${request}/${limit}`),
  tolerations: (object.spec.tolerations ?? []).map((each) => JSON.stringify(each, sortKeys)).sort(),
  rest: {
    ...object.spec,
    tolerations: undefined,
    resources: undefined,
    containers: undefined,
    initContainers: undefined,
  },
});

holds(
  'opting out takes everything back, whatever the settings have been',
  (object, first, second, last) => {
    const injected = patched(patched(object, first), second);
    expect(effect(patched(edited(injected, { share: 'false' }), last))).toEqual(effect(object));
  },
  settings,
  settings,
);

holds(
  'under new settings a pod ends as a fresh one would, and stays so',
  (object, earlier, later) => {
    const again = patched(patched(object, earlier), later);
    expect(effect(again)).toEqual(effect(patched(object, later)));
    expect(patchFor(again, later)).toEqual([]);
  },
  settings,
);

holds(
  'an edited request ends as a fresh one would',
  (object, chosen, request) => {
    const keys = { memory: undefined, 'working-set': undefined, gpus: undefined, containers: 'a', ...request };
    const fresh = patched(edited(object, keys), chosen);
    expect(effect(patched(edited(patched(object, chosen), keys), chosen))).toEqual(effect(fresh));
  },
  requests,
);
