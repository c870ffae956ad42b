// The last input that each parser accepts and the first that it refuses, which random input seldom hits.
import { expect, test } from '@jest/globals';
import { readPlainScalar } from '../../src/files/scalars.js';
import { formatDuration, parseDuration } from '../../src/model/duration.js';
import { parseFraction } from '../../src/model/fraction.js';
import { parseDnsName } from '../../src/model/object-name.js';
import { parseQuantity } from '../../src/model/quantity.js';
import { parseSize } from '../../src/model/size.js';
import { UserError } from '../../src/model/user-error.js';
import { podUidIn } from '../../src/node-daemon/clients/cgroup.js';
import { ClientFault, formatReply, parseRequest } from '../../src/node-daemon/clients/wire.js';
import { parseQuantum } from '../../src/node-daemon/nvshare/frames.js';
import { checkShape } from '../../src/system/http/json-body.js';
import { parseListenAddress } from '../../src/system/net/listen.js';
import { findTable, Row } from '../../src/tools/simulate/traces/csv.js';

const cell = (text) => new Row({ file: 'f', columns: ['a'] }, 1, [text]);
const count = (text) => cell(text).whole('a', 64_000);
const port = (text) => parseListenAddress(text).port;
const tableOf = (text) => findTable('f', text, (columns) => columns.includes('a'));

test.each([
  ['1048576', '1048575', parseSize, 2 ** 20],
  ['1024Ti', '1024.001Ti', parseSize, 2 ** 50],
  ['10ms', '9ms', parseDuration, 10],
  ['24h', '86400001ms', parseDuration, 86_400_000],
  ['30s', '30', parseDuration, 30_000],
  ['30s', '-30s', parseDuration, 30_000],
  ['1m', '1m30s', parseDuration, 60_000],
  ['100%', '100.1%', parseFraction, 1],
  ['1', '1.01', parseFraction, 1],
  ['0%', '-1%', parseFraction, 0],
  ['a-1.b--2.c', 'a-1.b-.c', parseDnsName, 'a-1.b--2.c'],
  ['long-name', '-name', parseDnsName, 'long-name'],
  [':65535', ':65536', port, 65_535],
  [':80', ':80x', port, 80],
  ['[::1]:80', '::1:80', port, 80],
  ['64000', '64001', count, 64_000],
  ['12.00', '12.000', count, 12],
  ['1e+03', '1e', count, 1000],
  [' +5 ', '-5', count, 5],
])('%j is accepted and %j is refused', (good, bad, parse, value) => {
  expect(parse(good)).toBe(value);
  expect(() => parse(bad)).toThrow(UserError);
});

test('a fraction of the smallest unit rounds up', () => {
  expect([parseSize('1048576.1'), parseQuantity('0.1n'), parseQuantity('1.0n')]).toEqual([2 ** 20 + 1, 1n, 1n]);
});

test("nvshare's quantum is whole seconds above zero, capped at a day", () => {
  expect(['1', '86401'].map(parseQuantum)).toEqual([1000, 86_400_000]);
  expect(['0', '-1', '1.5', '1e3', ' 1', ''].filter((text) => parseQuantum(text) !== undefined)).toEqual([]);
});

test.each([
  ['hello version=1', 'hello version=0'],
  ['release turn=1', 'release turn=-1'],
  ['release turn=1', 'release turn=1x'],
  [`release turn=${'9'.repeat(20)}`, `release turn=${'9'.repeat(21)}`],
  [`refused gpu=${'a'.repeat(96)}`, `refused gpu=${'a'.repeat(97)}`],
  ['refused gpu=a/b', 'refused gpu=a=b'],
  ...['x7', '7x'].map((id) => ['7', id].map((claim) => `report gpu=a managed=0 fixed=0 contexts=0 claim=${claim}`)),
  [2 ** 53 - 1, 2 ** 53].map((id) => `reserve id=${id} gpu=a managed=0 fixed=0 contexts=0`),
])('the line %j is a request and %j is a fault', (good, bad) => {
  expect(parseRequest(good).type).toBe(good.split(' ')[0]);
  expect(() => parseRequest(bad)).toThrow(ClientFault);
});

test.each([
  ['[1,2,3]', 3],
  ['{"a":[1,2],"b":{"c":",,,"}}', 5],
])('the body %s has %d values', (body, values) => {
  const measure = (limit) => () => checkShape(Buffer.from(body), { nesting: 100, values: limit });
  expect(measure(values)).not.toThrow();
  expect(measure(values - 1)).toThrow(expect.objectContaining({ status: 400 }));
});

test.each([
  ['yes', true],
  ['Off', false],
  ['null', null],
  ['.inf', Infinity],
  ['-.INF', -Infinity],
  ['.nan', NaN],
  ['.25', 0.25],
])('the YAML scalar %s is %p, but text with a letter before or after it', (text, value) => {
  expect([text, `q${text}`, `${text}q`].map(readPlainScalar)).toEqual([value, `q${text}`, `${text}q`]);
});

test.each([
  ['9007199254740991', 2 ** 53 - 1],
  ['9007199254740992', 2n ** 53n],
  ['18446744073709551615', 2n ** 64n - 1n],
  ['18446744073709551616', 2 ** 64],
  ['-9223372036854775808', -(2n ** 63n)],
  ['-9223372036854775809', -(2 ** 63)],
  ['1e999', '1e999'],
  ['1:30', '1:30'],
  ['_1', '_1'],
])('the YAML number %s is as exact as 64 bits allow', (text, value) => {
  expect(readPlainScalar(text)).toBe(value);
});

test("a trace's header is in its first 20 lines, and names each column once", () => {
  expect([19, 20].map((above) => tableOf(`${'title\n'.repeat(above)}a,b`)?.line)).toEqual([20, undefined]);
  expect(tableOf('a,,,b').columns).toEqual(['a', '', '', 'b']);
  expect(() => tableOf('a,b,B')).toThrow(UserError);
});

test('a duration is shown in the largest unit that it fills', () => {
  expect([999, 1000, 90_000, 3_600_000].map(formatDuration)).toEqual(['999ms', '1s', '1.5m', '1h']);
});

test('a grant asks for a prefetch only when one is wanted', () => {
  const grants = [true, undefined].map((prefetch) => formatReply({ type: 'grant', turn: 3, prefetch }));
  expect(grants).toEqual(['grant turn=3 idle=80 prefetch=1', 'grant turn=3 idle=80']);
});

test('without a memory controller, the unified hierarchy names the pod, though another comes first', () => {
  const [named, unified] = ['a', 'b'].map((digit) => digit.repeat(32));
  expect(podUidIn(`1:name=own:/pod${named}\n0::/kubepods/pod${unified}\n`, '0::/\n')).toBe(unified);
});
