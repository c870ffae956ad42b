import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { parse } from 'yaml';
import { readClusterFile, readPolicy } from '../../src/files/placement-settings.js';
import { readManifests } from '../../src/files/manifests.js';
import { GiB, TiB } from '../../src/model/size.js';
import { readSlicingConfig } from '../../src/node-daemon/counted/time-slicing/config.js';
import { beyondSimulation } from '../../src/tools/demo/limits.js';
import { readTraces } from '../../src/tools/simulate/traces/read.js';
import { createSimulatedGpus } from '../../src/tools/workload/simulated-gpu.js';
import { runCli, scratchDir } from '../support/processes.js';

const directory = scratchDir();

function saved(name, content) {
  writeFileSync(join(directory, name), content);
  return join(directory, name);
}

const faultOf = (reading) => reading.then(JSON.stringify, ({ message }) => message.replaceAll(`${directory}/`, ''));
const utf16 = (text) => Buffer.from(`\uFEFF${text}`, 'utf16le');
const crlf = (text) => text.replaceAll('\n', '\r\n');

const ENCODINGS = [
  ['plain', (text) => text],
  ['with a BOM', (text) => `\uFEFF${text}`],
  ['in UTF-16LE', utf16],
  ['in UTF-16BE', (text) => utf16(text).swap16()],
  ['with CRLF', crlf],
  ['in UTF-16 with CRLF', (text) => utf16(crlf(text))],
];
const ANY_TEXT = [
  ...ENCODINGS,
  ['without a last line end', (text) => text.trimEnd()],
  ['with comments and empty lines', (text) => `# café\n${text.replaceAll('\n', '\n\n# a note\n')}`],
];
const ANY_YAML = [
  ...ANY_TEXT,
  ['among empty documents', (text) => `---\n---\n# nothing\n---\n${text}---\n...\n`],
  ['as JSON', (text) => JSON.stringify(parse(text), undefined, '\t')],
  ['merged from an anchor', (text) => `<<: [&all ${JSON.stringify(parse(text))}, *all]\n`],
];
const asList = (text) => `apiVersion: v1\nkind: List\nitems:\n- ${text.replaceAll('\n', '\n  ')}`;

/** A fault is the text to replace, its replacement, and the line and cause that the message gives. */
const YAML_FAULTS = [
  ['\n', '\nother: *nowhere\n', 2, 'the alias "*nowhere" has no anchor above it'],
  ['\n', '\nother: 1\nother: 2\n', 3, 'the key "other" is given twice'],
  ['\n', '\nother:\n\tkey: 1\n', 3, 'a tab is used to indent'],
];
const SECOND_DOCUMENT = ['\n', '\n---\n', 3, 'a second document starts here'];

const FORMATS = [
  {
    name: 'pod.yaml',
    text: 'apiVersion: v1\nkind: Pod\nmetadata:\n  name: p\n  annotations:\n    gpubaton.io/memory: 8Gi\n',
    read: async (file) => (await readManifests(file)).map(({ value }) => value),
    result: [{ kind: 'Pod', metadata: { name: 'p', annotations: { 'gpubaton.io/memory': '8Gi' } } }],
    forms: [...ANY_YAML, ['in a List', asList]],
    faults: [...YAML_FAULTS, ['kind', 'knid', 1, 'this is not a Kubernetes object']],
  },
  {
    name: 'policy.yaml',
    text: 'strategy: spread\nmaxThrashRisk: 50%\n',
    read: readPolicy,
    result: { strategy: 'spread', maxThrashRisk: 0.5 },
    forms: ANY_YAML,
    faults: [
      ...YAML_FAULTS,
      SECOND_DOCUMENT,
      ['Thrash', 'Trash', 2, 'unknown setting "maxTrashRisk"; did you mean maxThrashRisk?'],
    ],
  },
  {
    name: 'cluster.yaml',
    text: '# One node\nnodes:\n  - name: a\n    gpus:\n      - model: T4\n        memory: 16Gi\n        count: 1\n',
    read: (file) => readClusterFile(file, beyondSimulation),
    result: [{ name: 'a', gpus: [{ model: 'T4', memoryBytes: 16 * GiB }] }],
    forms: ANY_YAML,
    faults: [
      ...YAML_FAULTS,
      ['count', 'cuont', 7, 'nodes[0].gpus[0]: unknown setting "cuont"; did you mean count?'],
      ['16Gi', '2Ti', 6, 'nodes[0].gpus[0].memory 2Ti cannot be simulated; write a size from 2Mi to 1Ti'],
      ['T4', 'x'.repeat(96), 5, 'nodes[0].gpus[0].model cannot be simulated'],
      ['count: 1', 'uuid: GPU-mine', 7, 'nodes[0].gpus[0].uuid "GPU-mine" cannot be simulated'],
      ['count: 1', 'count: 64\n      - {model: L4, memory: 24Gi}', 4, 'nodes[0].gpus has 65 GPUs'],
    ],
  },
  {
    name: 'time-slicing.yaml',
    text: 'version: v1\nsharing:\n  timeSlicing:\n    resources:\n      - name: nvidia.com/gpu\n        replicas: 5\n',
    read: readSlicingConfig,
    result: { resource: 'nvidia.com/gpu', replicas: 5, ignored: [] },
    forms: ANY_YAML,
    faults: [
      ...YAML_FAULTS,
      SECOND_DOCUMENT,
      ['replicas', 'replica', 5, 'sharing.timeSlicing.resources[0].replicas is missing'],
    ],
  },
  {
    name: 'pods.csv',
    text: 'name,cpu_milli,memory_mib,num_gpu,gpu_milli,gpu_spec\np,6000,1024,1,400,T4\n',
    read: (file) => readTraces([file, saved('nodes.csv', 'sn,cpu_milli,memory_mib,gpu,model\na,64000,4096,2,T4\n')]),
    result: { requests: { pods: [{ milliCpu: 6000, memory: GiB, gpus: 1, milliGpu: 400, models: ['T4'] }] } },
    forms: ANY_TEXT,
    faults: [
      ['6000', 'six', 2, 'cpu_milli is "six"'],
      ['gpu_milli', 'gpu_mili', 1, 'the header lacks gpu_milli'],
      ['gpu_spec', 'gpu_sepc', 1, 'unknown column "gpu_sepc"; did you mean gpu_spec?'],
    ],
  },
  {
    name: 'duty.csv',
    text: 'timestamp_anon,value,container_ip\n100,50,a\n160,25,a\n',
    read: (file) => readTraces([file, saved('memory.csv', `timestamp_anon,value,container_ip\n100,${GiB},a\n`)]),
    result: { usage: { period: 60, pods: [{ name: 'a', duty: [{ value: 0.5 }, { value: 0.25 }] }] } },
    forms: ANY_TEXT,
    faults: [
      ['25', '125', 3, 'value is 125; write at most 100'],
      ['value', 'valeu', 1, 'the header lacks value'],
    ],
  },
];

describe.each(FORMATS)('$name', ({ name, text, read, result, forms, faults }) => {
  test.each(forms)('gives the same result %s', async (_form, save) => {
    const plain = await read(saved(name, text));
    expect(plain).toMatchObject(result);
    expect(await read(saved(name, save(text)))).toEqual(plain);
  });

  test.each(faults)('with %j as %j is refused by file, line and cause', async (from, to, line, cause) => {
    for (const [, save] of ENCODINGS) {
      expect(await faultOf(read(saved(name, save(text.replace(from, to)))))).toContain(`${name}:${line}: ${cause}`);
    }
  });

  test('in a legacy code page is refused by file and line', async () => {
    const file = saved(name, Buffer.from(text.replace('\n', '\n# café\n'), 'latin1'));
    expect(await faultOf(read(file))).toBe(`${name}:2: this line is not UTF-8; save the file as UTF-8`);
  });
});

test("a mistyped time-slicing setting passes, as in NVIDIA's plugin, but is named", async () => {
  const file = saved('slicing.yaml', 'sharing: {timeSlicng: {resources: []}}\n');
  expect((await readSlicingConfig(file)).ignored).toEqual(['sharing.timeSlicng']);
});

test('the demo refuses a GPU that cannot be simulated before its first step', async () => {
  const file = saved('huge.yaml', 'nodes: [{name: a, gpus: [{model: T4, memory: 2Ti}]}]\n');
  expect(await runCli(['demo', '--cluster-file', file])).toMatchObject({
    code: 1,
    stdout: '',
    stderr: expect.stringContaining(`${file}:1: nodes[0].gpus[0].memory 2Ti cannot be simulated`),
  });
});

test('the largest GPU that the demo takes can be simulated', async () => {
  const gpu = { model: 'x'.repeat(95), memory: TiB, uuid: 'GPU-5f0c1d9e-7b42-4a63-9c15-2e8d6a3b7f01' };
  expect(beyondSimulation({ name: 'a', gpus: [{ ...gpu, count: 1 }] })).toEqual([]);
  expect((await createSimulatedGpus({ directory, gpus: [gpu] })).uuids).toEqual([gpu.uuid]);
});
