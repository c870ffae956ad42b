import { expect, test } from '@jest/globals';
import { wakePod } from '../../src/extender/cluster/pod-api.js';
import { toApiError } from '../../src/kube/api-error.js';

function wakeRefusedWith(message) {
  const refusal = toApiError({ kind: 'Status', code: 422, reason: 'Invalid', message }, 422);
  return wakePod({ request: () => Promise.reject(refusal) }, { namespace: 'default', name: 'a', uid: '1' });
}

test('a pod that was replaced needs no wake-up', async () => {
  const message = 'Pod "a" is invalid: metadata.uid: Invalid value: "1": field is immutable';
  await expect(wakeRefusedWith(message)).resolves.toBeUndefined();
});

test('a wake-up that a policy denies has failed', async () => {
  const message = `pods "a" is forbidden: ValidatingAdmissionPolicy 'frozen' with binding 'frozen' denied request`;
  await expect(wakeRefusedWith(message)).rejects.toThrow('denied request');
});
