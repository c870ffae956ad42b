import { expect, test } from '@jest/globals';
import { isLoopback } from '../../src/system/net/loopback.js';

test.each(['localhost', '127.0.0.1', '127.255.0.9', '::1', '0:0:0:0:0:0:0:1'])('%s is loopback', (host) => {
  expect(isLoopback(host)).toBe(true);
});

// What is no address would be looked up as a name, and so could lead anywhere.
test.each([undefined, '0.0.0.0', '::', '128.0.0.1', '127.0.0.999', '127.0.0.1.example'])('%s is not', (host) => {
  expect(isLoopback(host)).toBe(false);
});
