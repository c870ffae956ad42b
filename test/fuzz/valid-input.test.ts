// Each property draws a value, spells it without the product's help, and requires the parser to give that value back.
import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { readPlainScalar } from '../../src/files/scalars.js';
import { readAssignment } from '../../src/model/assignment.js';
import { parseDuration } from '../../src/model/duration.js';
import { parseFraction } from '../../src/model/fraction.js';
import { parseQuantity } from '../../src/model/quantity.js';
import { readRequest } from '../../src/model/request.js';
import { parseSize } from '../../src/model/size.js';
import { parseRequest } from '../../src/node-daemon/clients/wire.js';
import { DRA_DRIVER } from '../../src/node-daemon/dra/names.js';
import { configOf } from '../../src/node-daemon/dra/plugin/config.js';
import { parseQuantum } from '../../src/node-daemon/nvshare/frames.js';
import { parseListenAddress } from '../../src/system/net/listen.js';
import { findTable } from '../../src/tools/simulate/traces/csv.js';
import { parseRecord } from '../../src/webhook/record.js';
import { check } from './run.js';

const between = (min, max) => fc.integer({ min, max });
const optional = (value) => fc.option(value, { nil: undefined });
const unitOf = (units) => fc.constantFrom(...Object.entries(units));
const space = fc.constantFrom('', ' ', '  ');
const bytes = between(1, 2 ** 50);
const word = fc.stringMatching(/^[a-z][a-z0-9-]{0,12}$/);

test('a size, in any unit', () => {
  const units = unitOf({ Mi: 2 ** 20, GiB: 2 ** 30, gi: 2 ** 30, Ti: 2 ** 40, M: 1e6, mb: 1e6, GB: 1e9, T: 1e12 });
  check(between(8, 4096), units, space, (quarters, [unit, scale], gap) => {
    expect(parseSize(`${gap}${quarters / 4}${gap}${unit}${gap}`)).toBe((quarters / 4) * scale);
  });
});

test('a duration, in any unit', () => {
  check(between(1, 96), unitOf({ s: 1000, m: 60_000, H: 3_600_000 }), space, (quarters, [unit, scale], gap) => {
    expect(parseDuration(`${gap}${quarters / 4}${gap}${unit}${gap}`)).toBe((quarters / 4) * scale);
  });
  check(between(10, 86_400_000), (ms) => parseDuration(`${ms}ms`) === ms);
});

test('a fraction, with a percent sign or without', () => {
  check(between(0, 1000), space, (thousandths, gap) => {
    expect(parseFraction(`${gap}${thousandths / 10}${gap}%${gap}`)).toBe(thousandths / 1000);
    expect(parseFraction(`${thousandths / 1000}`)).toBe(thousandths / 1000);
  });
});

test('a quantity, in billionths', () => {
  const suffixes = { n: 1n, u: 10n ** 3n, m: 10n ** 6n, '': 10n ** 9n, k: 10n ** 12n, E: 10n ** 27n };
  const more = { Ki: 2n ** 10n * 10n ** 9n, Ei: 2n ** 60n * 10n ** 9n, 'e-3': 10n ** 6n, 'E+12': 10n ** 21n };
  check(fc.nat(), unitOf({ ...suffixes, ...more }), space, (count, [suffix, scale], gap) => {
    expect(parseQuantity(`${gap}${count}${suffix}${gap}`)).toBe(BigInt(count) * scale);
  });
});

test("nvshare's quantum, in seconds", () => {
  check(between(1, 86_400), fc.constantFrom('', '+'), (seconds, sign) => {
    expect(parseQuantum(`${sign}${seconds}`)).toBe(seconds * 1000);
  });
});

test('an address to listen on', () => {
  const hosts = fc.constantFrom(['', undefined], ['127.0.0.1', '127.0.0.1'], ['[::1]', '::1']);
  check(hosts, between(0, 65_535), ([text, host], port) => {
    expect(parseListenAddress(`${text}:${port}`)).toEqual({ host, port });
  });
});

test("a pod's request", () => {
  const names = fc.uniqueArray(word, { minLength: 1, maxLength: 3 });
  const values = fc.tuple(between(1, 999), fc.nat(999), between(1, 100), fc.nat(100), between(1, 64), names, names);
  check(values, space, ([workingSet, idle, activity, risk, gpus, models, containers], gap) => {
    const texts = {
      share: 'True',
      memory: `${workingSet + idle}Mi`,
      'working-set': `${workingSet}Mi`,
      activity: `${activity}%`,
      'max-thrash-risk': `${risk}%`,
      gpus,
      'gpu-model': models.join(`,${gap}`),
      containers: containers.join(`${gap},`),
    };
    const annotations = Object.entries(texts).map(([key, text]) => [`gpubaton.io/${key}`, `${gap}${text}${gap}`]);
    expect(readRequest(Object.fromEntries(annotations))).toEqual({
      kind: 'request',
      warnings: [],
      request: {
        memory: (workingSet + idle) * 2 ** 20,
        workingSet: workingSet * 2 ** 20,
        activity: activity / 100,
        maxThrashRisk: risk / 100,
        gpus,
        models,
        containers,
      },
    });
  });
});

test('an assignment', () => {
  const percent = (least) => between(least, 100).map((count) => count / 100);
  const shares = fc.record({
    memory: optional(bytes),
    workingSet: optional(bytes),
    activity: percent(1),
    maxThrashRisk: optional(percent(0)),
  });
  check(fc.uniqueArray(word, { minLength: 1 }), shares, space, (uuids, share, gap) => {
    const annotations = {
      'gpubaton.io/assigned': uuids.join(`,${gap}`),
      'gpubaton.io/assigned-share': JSON.stringify({ version: 1, ...share }),
    };
    expect(readAssignment(annotations)).toEqual({ uuids, share });
  });
});

test("the webhook's record", () => {
  const flag = optional(fc.constant(true));
  const swap = optional(fc.record({ request: optional(bytes), limit: optional(bytes) }));
  const preload = optional(fc.record({ renamed: fc.nat(3) }));
  const records = fc.record({
    version: fc.constant(1),
    containers: fc.array(fc.record({ name: word, preload, preloadFile: flag, cudaVisibleDevices: flag, swap })),
    swap,
    schedulerName: optional(word),
    runtimeClassName: optional(word),
    tolerations: optional(fc.array(word)),
    zeroNvidiaGpus: flag,
    nodeName: optional(word),
  });
  check(records, (record) => {
    expect(parseRecord(JSON.stringify(record))).toEqual(record);
  });
});

test("a claim's config", () => {
  check(between(1, 99_999), between(1, 100), (mib, percent) => {
    const settings = { workingSet: `${mib}Mi`, activity: `${percent}%` };
    const parameters = { apiVersion: `${DRA_DRIVER}/v1alpha1`, kind: 'GpuConfig', ...settings };
    expect(
      configOf([{ source: 'FromClaim', requests: [], opaque: { driver: DRA_DRIVER, parameters } }], 'gpu'),
    ).toEqual({
      workingSet: { value: mib * 2 ** 20, owner: 'claim' },
      activity: { value: percent / 100, owner: 'claim' },
    });
  });
});

test('every line of the protocol', () => {
  check(
    word,
    fc.array(bytes, { minLength: 6, maxLength: 6 }),
    (gpu, [id, managed, fixed, contexts, memory, workingSet]) => {
      const fields = `gpu=${gpu} managed=${managed} fixed=${fixed} contexts=${contexts}`;
      const usage = { managed, fixed, contexts };
      const claim = `claim=${id} claim-memory=${memory}`;
      const claimed = (active) => ({ ...usage, claim: { id: String(id), memory, workingSet: active } });
      const requests = {
        [`hello version=${id} limit=${memory} working-set=${workingSet}`]: { declared: { memory, workingSet } },
        'hello version=1 limit=0 working-set=0': { declared: {} },
        [`report ${fields}`]: { gpu, usage },
        [`report ${fields} claim=${id}`]: { gpu, usage },
        [`report ${fields} claim-memory=${memory}`]: { gpu, usage },
        [`report ${fields} ${claim}`]: { gpu, usage: claimed(memory) },
        [`reserve id=${id} ${fields} ${claim} claim-working-set=${workingSet}`]: {
          id,
          gpu,
          usage: claimed(workingSet),
        },
        [`progress turn=${id} work=${contexts}`]: { turn: id, work: contexts },
        [`release turn=${id}`]: { turn: id },
        [`refused gpu=${gpu}`]: { gpu },
        acquire: {},
        resume: {},
        ping: {},
      };
      for (const [line, request] of Object.entries(requests)) {
        expect(parseRequest(line)).toEqual({ type: line.split(' ')[0], ...request });
      }
    },
  );
});

test('a YAML number, in any base', () => {
  const bases = unitOf({ '': 10, 0: 8, '0o': 8, '0x': 16, '0b': 2 });
  check(between(1, 2 ** 40), unitOf({ '': 1, '+': 1, '-': -1 }), bases, (whole, [sign, factor], [prefix, base]) => {
    const digits = whole.toString(base);
    expect(readPlainScalar(`${sign}${prefix}${digits}`)).toBe(factor * whole);
    expect(readPlainScalar(`${sign}${prefix}${[...digits].join('_')}`)).toBe(factor * whole);
    expect(readPlainScalar(`${sign}${whole}.25`)).toBe(factor * (whole + 0.25));
    expect(readPlainScalar(`${sign}${(whole / 4).toExponential()}`)).toBe((factor * whole) / 4);
  });
});

test("a trace's table, with any delimiter", () => {
  const rows = fc.array(
    fc.tuple(
      word,
      fc.nat(),
      fc.nat(4000).map((quarters) => quarters / 4),
    ),
  );
  check(rows, fc.constantFrom(...',;\t|'), fc.constantFrom('', '"'), (expected, delimiter, mark) => {
    const lines = [['id', 'count', 'value'], ...expected].map((cells) =>
      cells.map((cell) => `${mark}${cell}${mark}`).join(delimiter),
    );
    const read = [];
    const table = findTable('f', lines.join('\n'), (columns) => columns.includes('count'));
    table.forEach((row) => read.push([row.text('id'), row.whole('count'), row.number('value')]));
    expect(read).toEqual(expected);
  });
});
