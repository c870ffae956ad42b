import { expect, test } from '@jest/globals';
import { secretNameOf } from '../../../src/tools/doctor/cluster/objects.js';

test.each([
  [['--cert-secret=gpubaton/tls']],
  [['--cert-secret', 'gpubaton/tls']],
  [['--cert-secret=gpubaton/overridden', '--cert-secret=gpubaton/tls']],
])('the doctor reads %j as the webhook does', (args) => {
  expect(secretNameOf({ spec: { template: { spec: { containers: [{ args }], volumes: [] } } } })).toBe('tls');
});
