import { expect, test } from '@jest/globals';
import { podSchema } from '../../../src/tools/doctor/cluster/facts.js';
import { checkPlacement } from '../../../src/tools/doctor/cluster/scheduler.js';

test.each([
  ['gpubaton-scheduler', 'volcano', /add \\"volcano\\" to the chart's webhook.replaceSchedulers/],
  ['gpubaton-extender', 'volcano', /add \\"volcano\\" to the chart's webhook.replaceSchedulers/],
  ['gpubaton-scheduler', 'default-scheduler', /check that the webhook sees new pods/],
])('with %s, a pod that %s bound without a GPU has its way out', (name, schedulerName, expected) => {
  const metadata = { namespace: 'team', name: 'notebook', annotations: { 'gpubaton.io/memory': '2Gi' } };
  const pod = podSchema.parse({ metadata, spec: { nodeName: 'a', schedulerName, containers: [] } });
  const results = checkPlacement({ sharingPods: { value: [pod] }, scheduler: { value: { metadata: { name } } } });
  expect(JSON.stringify(results)).toMatch(expected);
});
