import { expect, test } from '@jest/globals';
import { checkRegistration } from '../../../src/tools/doctor/cluster/webhook.js';

const entry = (name, failurePolicy = 'Fail') => ({ name: `${name}.gpubaton.io`, failurePolicy });

test.each([
  [[entry('adopted'), entry('opted-in')], /opt in or are adopted/],
  [[entry('opted-in')], /no entry for gpubaton.io\/adopt/],
  [[entry('adopted', 'Ignore'), entry('opted-in')], /adopted.gpubaton.io is skipped/],
  [[entry('opted-in'), entry('adopted')], /called too late/],
])('the registration %j', (webhooks, message) => {
  expect(checkRegistration({ registration: { value: { webhooks } } }).message).toMatch(message);
});
