import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { buffer } from 'node:stream/consumers';
import { gzipSync } from 'node:zlib';
import { describe, expect, test } from '@jest/globals';
import { pack } from 'tar-stream';
import { GiB } from '../../../src/model/size.js';
import { readTraces } from '../../../src/tools/simulate/traces/read.js';
import { runCli, scratchDir } from '../../support/processes.js';

const NODES = 'sn,cpu_milli,memory_mib,gpu,model\nnode-a,64000,262144,2,T4\n';
const POD_HEADER = 'name,cpu_milli,memory_mib,num_gpu,gpu_milli,gpu_spec\n';
const PODS = `${POD_HEADER}p,6000,1024,1,400,T4|A10\nq,500,2048,0,0,\n`;
const DUTY = 'value,timestamp_anon,container_ip\n25.0,160.0,a\n50.0,100.0,a\n';
const MEMORY = `timestamp_anon,value,container_ip\n100,${GiB},a\n100,5,stray\n`;
const ALL = { 'nodes.csv': NODES, 'pods.csv': PODS, 'duty.csv': DUTY, 'memory.csv': MEMORY };

function directoryOf(files) {
  const directory = scratchDir();
  for (const [name, content] of Object.entries(files)) if (content) writeFileSync(join(directory, name), content);
  return directory;
}

test.each([
  ['as published', (text) => text],
  ['gzipped', (text) => gzipSync(text)],
  ['in UTF-16 from Windows', (text) => Buffer.from(`\uFEFF${text.replaceAll('\n', '\r\n')}`, 'utf16le')],
  ['with a title, semicolons and empty rows', (text) => `My trace\n\n${text.replaceAll(',', ';')};;\n`],
  ['with every field quoted', (text) => text.replace(/[^,\n]+/g, '"$&"')],
])('both formats are read %s', async (_name, save) => {
  const files = Object.fromEntries(Object.entries(ALL).map(([name, text]) => [name, save(text)]));
  const duty = [
    { time: 100, value: 0.5 },
    { time: 160, value: 0.25 },
  ];
  expect(await readTraces([directoryOf(files)])).toEqual({
    requests: {
      nodes: [{ name: 'node-a', milliCpu: 64000, memory: 256 * GiB, gpus: 2, model: 'T4' }],
      pods: [
        { milliCpu: 6000, memory: GiB, gpus: 1, milliGpu: 400, models: ['T4', 'A10'] },
        { milliCpu: 500, memory: 2 * GiB, gpus: 0, milliGpu: 0, models: [] },
      ],
    },
    usage: { period: 60, leftOut: 1, pods: [{ name: 'a', duty, memory: [{ time: 100, value: GiB }] }] },
  });
});

test.each([
  [{ 'pods.csv': `${PODS}\nr,6 cores,1,1,1,\n` }, 'pods.csv:5: cpu_milli is "6 cores"; write a number of 0 or more'],
  [{ 'pods.csv': `${PODS}r,6.000,1,1,1,\n` }, 'pods.csv:4: cpu_milli is "6.000"; write a whole number'],
  [{ 'pods.csv': `${PODS}r,1,1,1,0,\n` }, 'pods.csv:4: num_gpu is 1 but gpu_milli is 0'],
  [{ 'pods.csv': `${PODS}r,1,1` }, 'pods.csv:4: num_gpu is empty'],
  [{ 'pods.csv': `${PODS}"r,1,1,1,1,\n` }, 'pods.csv:4: a quotation mark is out of place'],
  [{ 'pods.csv': PODS.replace('gpu_milli', 'share') }, 'pods.csv:1: the header lacks gpu_milli'],
  [{ 'pods.csv': POD_HEADER }, 'pods.csv has no pod that uses a GPU'],
  [{ 'pods.csv': 'a,b\n1,2\n' }, 'pods.csv:1: this is not the header of a trace'],
  [{ 'pods.csv': undefined }, 'nodes.csv needs its list of pods'],
  [{ 'more.csv': PODS }, 'pods.csv are each a list of pods'],
  [{ 'nodes.csv': `${NODES}node-a,1,1,1,T4\n` }, 'nodes.csv:3: the node "node-a" is listed twice'],
  [{ 'duty.csv': `${DUTY}# a note\n#N/A,220,a\n` }, 'duty.csv:5: value is "#N/A"'],
  [{ 'duty.csv': `${DUTY}101,220,a\n` }, 'duty.csv:4: value is 101; write at most 100'],
  [{ 'duty.csv': `${DUTY}1,5,220,a\n` }, 'duty.csv:4: the row has 4 fields and the header 3'],
  [{ 'duty.csv': gzipSync(DUTY).subarray(0, 30) }, 'duty.csv is a damaged gzip file'],
  [{ 'duty.csv': undefined, 'other.csv': DUTY }, 'other.csv could hold duty cycles or GPU memory'],
  [{ 'memory.csv': MEMORY.replace(',a', ',b') }, 'have no container_ip in common'],
])('a fault is named (%#)', async (changes, message) => {
  await expect(readTraces([directoryOf({ ...ALL, ...changes })])).rejects.toThrow(message);
});

describe('archives', () => {
  const LOG = 'timestamp_anon,value,container_ip\n160.0,1500.0,a\n100.0,900.0,NULL\n999.0,900.0,a\n';

  function tarOf(members) {
    const archive = pack();
    for (const [name, content] of Object.entries(members)) archive.entry({ name }, content);
    archive.finalize();
    return buffer(archive);
  }

  async function published(stem, text) {
    const tar = await tarOf({ [`._${stem}.csv`]: Buffer.from([0, 5, 22, 7, 255]), [`${stem}.csv`]: text });
    return { [`${stem}.tar.gz`]: gzipSync(tar) };
  }

  test('the published directory is read with its request log, and without what a replay has no use for', async () => {
    const directory = directoryOf({
      ...(await published('pod_gpu_duty_cycle_anon', DUTY)),
      ...(await published('pod_gpu_memory_used_bytes_anon', MEMORY)),
      ...(await published('pipeline_inference_data_anon', LOG)),
      ...(await published('pod_memory_util_anon', DUTY)),
      ...(await published('lora_request_trace', 'a,b\n')),
      'pod_gpu_duty_cycle_anon.csv': DUTY,
      'qps.csv': DUTY,
      'backup.tar.gz': 'anything',
    });
    expect((await readTraces([directory])).usage).toMatchObject({
      pods: [{ memory: [{ value: GiB }], requests: [{ time: 160, value: 1.5 }] }],
      log: { leftOut: 2, rounded: true },
    });
  });

  test('one archive may hold a whole trace, in a folder', async () => {
    const members = Object.fromEntries(Object.entries(ALL).map(([name, text]) => [`trace/${name}`, text]));
    const directory = directoryOf({ 'all.tar': await tarOf({ 'README.md': 'text', ...members }) });
    expect(await readTraces([directory])).toEqual(await readTraces([directoryOf(ALL)]));
  });

  test.each([
    ['a cut download', (tar) => gzipSync(tar).subarray(0, -4), 'duty.tar.gz is a damaged gzip file'],
    ['a cut member', (tar) => gzipSync(tar.subarray(0, 530)), 'duty.tar.gz is a damaged tar archive'],
    ['a spoilt header', (tar) => gzipSync(tar.fill(1, 0, 4)), 'duty.tar.gz is a damaged tar archive'],
    ['a web page', () => '<html>', 'duty.tar.gz is not a tar archive'],
    ['no table', () => tarOf({ 'a.txt': 'text' }), 'duty.tar.gz holds no .csv file'],
    ['a bad row', () => tarOf({ 'a.csv': `${DUTY}x,1,a` }), 'duty.tar.gz(a.csv):4: value is "x"'],
  ])('%s is named', async (_name, spoil, message) => {
    const files = { 'duty.tar.gz': await spoil(await tarOf({ 'duty.csv': DUTY })), 'memory.csv': MEMORY };
    await expect(readTraces([directoryOf(files)])).rejects.toThrow(message);
  });

  test('a request log needs the samples of its pods', async () => {
    await expect(readTraces([directoryOf({ 'requests.csv': LOG })])).rejects.toThrow('needs a file of duty cycles');
    const strange = directoryOf({ ...ALL, 'requests.csv': LOG.replaceAll(',a', ',b') });
    await expect(readTraces([strange])).rejects.toThrow('requests.csv has no request from the life of a sampled pod');
  });
});

describe('gpubaton simulate', () => {
  test('gives JSON and a chart for a trace', async () => {
    const chart = join(scratchDir(), 'chart.svg');
    const { stdout, stderr } = await runCli(['simulate', directoryOf(ALL), '-o', 'json', '--chart', chart]);
    expect(stderr).toBe('');
    expect(JSON.parse(stdout)).toMatchObject({
      version: 1,
      workload: 'trace',
      sharing: { bursts: 2, gpusToPartition: 1 },
      packing: { results: [{ allocated: 80 }, { allocated: 80 }] },
    });
    expect(readFileSync(chart, 'utf8').match(/<polyline [^>]*points="[\d., ]+"/g)).toHaveLength(4);
  });

  test('gives tables for a generated workload', async () => {
    const { stdout } = await runCli(['simulate', '--gpus', '10']);
    expect(stdout).toMatch(/^Simulated, from a generated workload[^]+\n10 +gpubaton +0 +1\.\d\dx[^]+\nbest fit +\d/);
  });

  test('cuts bursts into pieces, and pages at the slow rate', async () => {
    const directory = directoryOf({ 'duty.csv': DUTY, 'memory.csv': MEMORY });
    const { stdout } = await runCli(['simulate', directory, '--piece', '1s', '--rates', 'slow', '-o', 'json']);
    const { bursts, results } = JSON.parse(stdout).sharing;
    expect([bursts, results[0].pagingPerBurst * bursts]).toEqual([45, expect.closeTo(1 / 2.7)]);
  });

  test('names a bad flag', async () => {
    expect((await runCli(['simulate', '--gpus', '4,x'])).stderr).toContain('--gpus: "x" is not a whole number');
  });
});
