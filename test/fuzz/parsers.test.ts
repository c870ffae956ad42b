// Damaged input must be refused or give a sound value. valid-input.test.ts checks that good input gives the right one.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { isDeepStrictEqual } from 'node:util';
import { runInNewContext } from 'node:vm';
import { expect, test } from '@jest/globals';
import fc from 'fast-check';
import { readPlainScalar } from '../../src/files/scalars.js';
import { readAssignment, writeAssignment } from '../../src/model/assignment.js';
import { LONGEST_DURATION_MS, parseDuration } from '../../src/model/duration.js';
import { parseFraction } from '../../src/model/fraction.js';
import { REQUEST_ANNOTATIONS, WRITTEN_ANNOTATIONS } from '../../src/model/names.js';
import { parseNamespacedName } from '../../src/model/object-name.js';
import { formatQuantity, parseQuantity } from '../../src/model/quantity.js';
import { readRequest } from '../../src/model/request.js';
import { MiB, parseSize } from '../../src/model/size.js';
import { UserError } from '../../src/model/user-error.js';
import { podUidIn } from '../../src/node-daemon/clients/cgroup.js';
import { ClientFault, parseRequest } from '../../src/node-daemon/clients/wire.js';
import { DRA_DRIVER } from '../../src/node-daemon/dra/names.js';
import { configOf } from '../../src/node-daemon/dra/plugin/config.js';
import { CLAIM_UID, recordSchema } from '../../src/node-daemon/dra/plugin/record.js';
import { formatFrame, FRAME_BYTES, parseFrame, parseQuantum } from '../../src/node-daemon/nvshare/frames.js';
import { Row } from '../../src/tools/simulate/traces/csv.js';
import { readTraces } from '../../src/tools/simulate/traces/read.js';
import { checkShape } from '../../src/system/http/json-body.js';
import { parseListenAddress } from '../../src/system/net/listen.js';
import { issueCertificate } from '../../src/pki/issue.js';
import { readCredential, splitBundle } from '../../src/pki/pem.js';
import { parseRecord } from '../../src/webhook/record.js';
import { scratchDir } from '../support/processes.js';
import { check, RUN } from './run.js';

const SPLINTERS = [...'0019.,-+_=eExo%"\\/:# \t\n\0é\ud800', '', '__proto__', 'Gi', '1e999', '9'.repeat(20), '{', '[]'];
const edit = fc.tuple(fc.nat(1000), fc.nat(3), fc.constantFrom(...SPLINTERS));

/** Good input with a few edits, which gets much further into a parser than noise does. */
const damaged = (...samples) =>
  fc.tuple(fc.constantFrom(...samples), fc.array(edit, { maxLength: 3 })).map(([sample, edits]) =>
    edits.reduce((text, [place, cut, insert]) => {
      const at = place % (text.length + 1);
      return text.slice(0, at) + insert + text.slice(at + cut);
    }, sample),
  );

/** Nothing if it was refused in the proper way. */
function attempt(parse, Refusal = UserError) {
  try {
    return parse();
  } catch (error) {
    if (!(error instanceof Refusal)) throw error;
  }
}

/** Runs a property that returns the name of its outcome. Each of `expected` must occur, so refusing everything fails. */
function checkOutcomes(expected, inputs, outcomeOf) {
  const seen = new Set();
  check(inputs, (input) => void seen.add(outcomeOf(input)));
  expect(seen).toEqual(new Set(expected));
}

/** `parse` returns nothing for input that it refuses. */
function checkSoundOrRefused(inputs, parse, isSound) {
  checkOutcomes(['sound', 'refused'], inputs, (input) => {
    const value = parse(input);
    if (value === undefined) return 'refused';
    expect(isSound(value, input)).toBe(true);
    return 'sound';
  });
}

const within = (value, least, most) => value >= least && value <= most;
const isSize = (bytes) => Number.isSafeInteger(bytes) && bytes > 0;
const isShare = ({ memory = 1, workingSet = 1, activity, maxThrashRisk = 0 }) =>
  isSize(memory) && isSize(workingSet) && activity > 0 && activity <= 1 && within(maxThrashRisk, 0, 1);
const leavesOf = (value) => (value && typeof value === 'object' ? Object.values(value).flatMap(leavesOf) : [value]);

test.each([
  ['a size', parseSize, ['8Gi', '1.5 GB', '.5Ti', '1048576'], (bytes) => isSize(bytes) && bytes >= MiB],
  [
    'a duration',
    parseDuration,
    ['30s', '1.5h', '500 ms'],
    (ms) => Number.isInteger(ms) && within(ms, 10, LONGEST_DURATION_MS),
  ],
  ['a fraction', parseFraction, ['25%', '0.25', '100 %'], (share) => within(share, 0, 1)],
  [
    'a quantity',
    parseQuantity,
    ['1.5Gi', '100m', '12e3'],
    (amount) => parseQuantity(formatQuantity(amount)) === amount,
  ],
  ["nvshare's quantum", parseQuantum, ['30', '+5'], (ms) => within(ms, 1000, LONGEST_DURATION_MS)],
  ['an address', parseListenAddress, ['127.0.0.1:8443', '[::1]:80', ':0'], ({ port }) => within(port, 0, 65_535)],
  [
    "an object's name",
    (text) => parseNamespacedName(text, 'Lease'),
    ['gpubaton/extender', 'a-1/b.c'],
    ({ namespace, name }) => /^[\w-]+\/\w[\w.-]*$/.test(`${namespace}/${name}`),
  ],
])('%s is sound or refused', (_name, parse, samples, isSound) => {
  checkSoundOrRefused(damaged(...samples), (text) => attempt(() => parse(text)), isSound);
});

test('a megabyte of one character neither hangs a parser nor comes back in its message', () => {
  const parsers = [
    ...[parseSize, parseDuration, parseFraction, parseQuantity, parseQuantum, readPlainScalar],
    (text) => new Row({ file: 'f', columns: ['a'] }, 1, [text]).number('a'),
    ...Object.values(REQUEST_ANNOTATIONS).map((key) => (text) => {
      const { errors = [] } = readRequest({ [REQUEST_ANNOTATIONS.share]: 'true', [key]: text });
      if (errors.length > 0) throw new UserError(errors.join());
    }),
  ];
  const texts = [...'01. _,'].flatMap((unit) => [`1${unit.repeat(MiB)}!`, `${unit.repeat(MiB)}7`]);
  const lengths = [];
  function parseAll() {
    for (const parse of parsers) {
      for (const text of texts) {
        try {
          parse(text);
        } catch (error) {
          if (!(error instanceof UserError)) throw error;
          lengths.push(error.message.length);
        }
      }
    }
  }
  // Jest cannot interrupt a regular expression. A quadratic one would need a quarter of an hour for each text.
  runInNewContext('parseAll()', { parseAll }, { timeout: 50_000 });
  expect(within(Math.max(...lengths), 1, 400)).toBe(true);
});

test('annotations give a sound request, or errors that name their keys', () => {
  const values = {
    share: 'true',
    memory: '8Gi',
    workingSet: '4Gi',
    activity: '25%',
    maxThrashRisk: '0.5',
    gpus: '2',
    gpuModel: 'T4, A10',
  };
  const model = Object.entries(values).map(([name, good]) => [
    REQUEST_ANNOTATIONS[name],
    fc.oneof(fc.constant(good), damaged(good)),
  ]);
  const inputs = fc.record(Object.fromEntries(model), { requiredKeys: [] });
  checkOutcomes(['none', 'invalid', 'request'], inputs, (annotations) => {
    const { kind, request, errors } = readRequest(annotations);
    if (kind === 'invalid') {
      expect(errors).not.toEqual([]);
      for (const error of errors) expect(Object.keys(annotations)).toContain(error.split(': ')[0]);
    }
    if (kind === 'request') {
      expect(isShare(request) && within(request.gpus, 1, 64) && !(request.workingSet > request.memory)).toBe(true);
    }
    return kind;
  });
});

test('a flood of unknown annotations earns few warnings', () => {
  const annotations = Object.fromEntries(Array.from({ length: 1000 }, (_, index) => [`gpubaton.io/k${index}`, '']));
  expect(readRequest(annotations).warnings).toHaveLength(16);
});

test('a damaged assignment still counts, for a sound share', () => {
  const good = writeAssignment({
    uuids: ['GPU-a'],
    share: { memory: MiB, workingSet: MiB, activity: 0.5, maxThrashRisk: 1 },
  });
  const key = WRITTEN_ANNOTATIONS.assignedShare;
  checkOutcomes(['as stored', 'the whole GPU'], damaged(good[key]), (text) => {
    const { uuids, share } = readAssignment({ ...good, [key]: text });
    expect([uuids, isShare(share)]).toEqual([['GPU-a'], true]);
    return share.memory === undefined ? 'the whole GPU' : 'as stored';
  });
});

test("the webhook's record is unreadable, or survives being stored again", () => {
  const good = {
    version: 1,
    containers: [{ name: 'a', preload: { renamed: 1 }, swap: { request: 512, limit: 1024 } }],
  };
  checkSoundOrRefused(
    damaged(JSON.stringify(good)),
    parseRecord,
    (record) => record.version === 1 && isDeepStrictEqual(parseRecord(JSON.stringify(record)), record),
  );
});

test('damage to one authority of a bundle does not hide the next', async () => {
  const { ca, cert, key } = await issueCertificate(['hook']);
  const authorities = splitBundle(ca);
  expect(readCredential(cert, key, authorities)?.hosts).toEqual(['hook']);
  check(damaged(ca), (text) => splitBundle(`${text}\n${ca}`).at(-1) === authorities[0]);
});

test("a claim's record cannot name a file outside its folder", () => {
  const good = { version: 1, namespace: 'n', name: 'c', devices: [{ request: 'r', device: 'd', uuid: 'u' }] };
  checkSoundOrRefused(
    damaged('ab-12', '../x'),
    (uid) => recordSchema.safeParse({ ...good, uid }).data,
    (record, uid) => record.uid === uid && CLAIM_UID.test(uid) && !/[./\0\n]/.test(uid),
  );
});

test("a claim's config is sound or refused", () => {
  const setting = (good) => fc.oneof(damaged(good), fc.jsonValue());
  const ours = fc.record(
    {
      apiVersion: fc.constant(`${DRA_DRIVER}/v1alpha1`),
      kind: fc.constant('GpuConfig'),
      workingSet: setting('4Gi'),
      activity: setting('25%'),
    },
    { requiredKeys: ['apiVersion', 'kind'] },
  );
  const entry = (parameters) => ({ source: 'FromClaim', requests: [], opaque: { driver: DRA_DRIVER, parameters } });
  checkSoundOrRefused(
    fc.oneof(ours, fc.jsonValue()),
    (parameters) => attempt(() => configOf([entry(parameters)], 'gpu')),
    ({ workingSet, activity }) => isShare({ workingSet: workingSet?.value, activity: activity?.value ?? 1 }),
  );
});

test('a line of the protocol gives whole numbers and plain names, or is a fault', () => {
  const lines = damaged(
    'hello version=1 limit=1024 working-set=512',
    'reserve id=1 gpu=ab12 managed=1 fixed=0 contexts=1 claim=7 claim-memory=9 claim-working-set=8',
    'report gpu=ab12 managed=1 fixed=0 contexts=1',
    'progress turn=1 work=2',
    'release turn=1',
    'refused gpu=ab12',
  );
  const isPlain = (leaf) =>
    typeof leaf === 'number' ? Number.isInteger(leaf) && leaf >= 0 : /^[\w./-]+$/.test(leaf ?? '-');
  checkOutcomes(['request', 'unknown verb', 'fault'], lines, (line) => {
    const parsed = attempt(() => ({ request: parseRequest(line) }), ClientFault);
    if (!parsed) return 'fault';
    if (!parsed.request) return 'unknown verb';
    expect(parsed.request.type).toBe(line.split(' ')[0]);
    expect(leavesOf(parsed.request).filter((leaf) => !isPlain(leaf))).toEqual([]);
    return 'request';
  });
});

test('any bytes are an nvshare frame, and only its type and text count', () => {
  const bytes = fc.uint8Array({ minLength: FRAME_BYTES - 1, maxLength: FRAME_BYTES - 1 });
  check(fc.nat(10), bytes, (type, rest) => {
    const frame = parseFrame(Buffer.of(type, ...rest));
    expect(frame.type !== undefined).toBe(within(type, 1, 8));
    if (frame.type) expect(parseFrame(formatFrame(frame.type, frame.text))).toEqual(frame);
  });
});

test("no name for a cgroup below a pod's own changes whose it is", () => {
  const slice = (uid) => `kubepods-burstable-pod${uid.replaceAll('-', '_')}.slice`;
  const other = '11111111-2222-4333-8444-555555555555';
  // The kernel refuses a newline in a cgroup's name.
  const names = damaged(`pod${other}`, slice(other), `0::/kubepods/pod${other}`, 'a\rb', 'a\u2028b').filter(
    (name) => !name.includes('\n'),
  );
  check(
    fc.uuid(),
    fc.constantFrom('0:', '4:memory'),
    fc.boolean(),
    fc.array(names),
    (uid, hierarchy, systemd, below) => {
      const pod = systemd ? `kubepods.slice/${slice(uid)}` : `kubepods/pod${uid}`;
      return podUidIn(`${hierarchy}:/${[pod, ...below].join('/')}\n`, '0::/\n') === uid;
    },
  );
});

test('a YAML scalar is its own text, or a value that reads back the same', () => {
  const scalars = damaged(
    '0644',
    '0o17',
    '0x1F',
    '0b101',
    '-1_000',
    '1.5e3',
    '.inf',
    'yes',
    '~',
    '18446744073709551615',
  );
  checkOutcomes(['string', 'number', 'bigint', 'boolean', 'object'], scalars, (text) => {
    const value = readPlainScalar(text);
    if (typeof value === 'string') expect(value).toBe(text);
    else if (typeof value === 'number' && !Number.isFinite(value)) expect(text).toMatch(/inf|nan/i);
    else expect(Number(readPlainScalar(String(value))) === Number(value)).toBe(true);
    return typeof value;
  });
});

test('a damaged trace gives finite amounts, or an error that names the file', async () => {
  const directory = scratchDir();
  const files = {
    'nodes.csv': 'sn,cpu_milli,memory_mib,gpu,model\nnode-a,64000,262144,2,T4\nnode-b,32000,131072,1,"A10"\n',
    'pods.csv': 'cpu_milli,memory_mib,num_gpu,gpu_milli\n6000,1024,1,400\n500,2048,0,0\n8000,4096,2,1000\n',
    'duty.csv': 'value,timestamp_anon,container_ip\n25.0,160.0,a\n50.0,100.0,a\n75.5,220.0,a\n',
    'memory.csv': 'timestamp_anon,value,container_ip\n100,1073741824,a\n160,2147483648,a\n',
  };
  const spoilt = fc.oneof(...Object.entries(files).map(([name, text]) => fc.record({ [name]: damaged(text) })));
  const isAmount = (leaf) => typeof leaf !== 'number' || (Number.isFinite(leaf) && leaf >= 0);
  const outcomes = new Set();
  const property = fc.asyncProperty(spoilt, async (change) => {
    for (const [name, text] of Object.entries({ ...files, ...change })) writeFileSync(join(directory, name), text);
    const traces = await readTraces([directory]).catch((error) => error);
    outcomes.add(traces instanceof UserError ? 'refused' : 'read');
    if (traces instanceof UserError) return traces.message.includes(directory);
    return traces.requests.pods.length > 0 && traces.usage.pods.length > 0 && leavesOf(traces).every(isAmount);
  });
  await fc.assert(property, { ...RUN, numRuns: Math.ceil(RUN.numRuns / 4) });
  expect(outcomes).toEqual(new Set(['read', 'refused']));
});

test("a body's nesting is measured as the parser would find it, whatever its strings hold", () => {
  const depthOf = (value) =>
    value && typeof value === 'object' ? 1 + Math.max(0, ...Object.values(value).map(depthOf)) : 0;
  check(fc.jsonValue({ stringUnit: fc.constantFrom(...'[]{}",\\é') }), (value) => {
    const measure = (nesting) => () => checkShape(Buffer.from(JSON.stringify([value])), { nesting, values: Infinity });
    expect(measure(depthOf(value) + 1)).not.toThrow();
    expect(measure(depthOf(value))).toThrow('nests deeper');
  });
});
