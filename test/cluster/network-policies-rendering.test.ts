// Whom the chart's NetworkPolicies admit, with Helm alone. monitoring.test.ts gives them to an API server.
import { expect, test } from '@jest/globals';
import { podOf, render } from './chart/helm.js';

const peer = (name) => [{ podSelector: { matchLabels: { 'app.kubernetes.io/component': name } } }];
const ALL = { monitoring: peer('prometheus'), apiServer: peer('api'), scheduler: peer('stock'), web: peer('proxy') };
const OWN = { scheduler: { mode: 'own', webListen: ':8877' } };

/** For each component, its rules as "port: caller". */
async function admitted(values, lists) {
  const objects = await render({ ...values, networkPolicies: { enabled: true, ...lists } });
  const policies = objects.filter(({ kind }) => kind === 'NetworkPolicy');
  return Object.fromEntries(
    policies.map(({ metadata, spec: { podSelector, policyTypes, ingress = [] } }) => {
      const component = metadata.name.replace('gpubaton-', '');
      const pod = podOf(objects, component);
      expect([podSelector.matchLabels, policyTypes]).toEqual([pod.metadata.labels, ['Ingress']]);
      const named = pod.spec.containers.flatMap(({ ports }) => ports);
      const rules = ingress.map(({ ports: [{ port }], from }) => {
        const caller = from?.[0].podSelector.matchLabels['app.kubernetes.io/component'] ?? 'everybody';
        return `${named.find(({ name }) => name === port)?.containerPort ?? port}: ${caller}`;
      });
      return [component, rules];
    }),
  );
}

test('there are none by default', async () => {
  expect((await render()).map(({ kind }) => kind)).not.toContain('NetworkPolicy');
});

test('each port admits those who need it', async () => {
  const common = { daemon: ['8081: prometheus'], webhook: ['10250: api', '10250: prometheus'] };
  expect(await admitted({}, ALL)).toEqual({ ...common, scheduler: ['8081: prometheus', '10259: prometheus'] });
  expect(await admitted(OWN, ALL)).toEqual({
    ...common,
    extender: ['8081: prometheus', '8443: stock', '8443: extender', '8877: proxy'],
  });
});

test("an empty list closes a port, unless the control plane's calls depend on it", async () => {
  expect(await admitted(OWN, {})).toEqual({
    daemon: [],
    webhook: ['10250: everybody'],
    extender: ['8443: everybody', '8443: extender'],
  });
});

test.each([
  [{ mode: 'dra' }, ['daemon']],
  [{ webhook: { hostNetwork: true, port: 9443 } }, ['daemon', 'scheduler']],
])('given %j, only %j have one', async (values, components) => {
  expect(Object.keys(await admitted(values, ALL))).toEqual(components);
});

test('policies that would shut out the PodMonitors, or have a misspelt peer, are refused', async () => {
  await expect(admitted({ monitoring: { podMonitors: true } }, {})).rejects.toThrow('networkPolicies.monitoring');
  await expect(admitted({}, { web: [{ namespace: {} }] })).rejects.toThrow(/namespace/);
});
