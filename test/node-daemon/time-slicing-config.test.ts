import { readFileSync, writeFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { expect, test } from '@jest/globals';
import { chooseFile } from '../../src/node-daemon/counted/time-slicing/choose.js';
import { NO_SHARING, readSlicingConfig } from '../../src/node-daemon/counted/time-slicing/config.js';
import { slicingLabels } from '../../src/node-daemon/counted/time-slicing/labels.js';
import { PACKAGE_ROOT } from '../../src/system/native/paths.js';
import { scratchDir } from '../support/processes.js';

const EXAMPLE = readFileSync(`${PACKAGE_ROOT}/examples/config/time-slicing.yaml`, 'utf8');
const FIVE = { resource: 'nvidia.com/gpu', replicas: 5, onlyOne: true, ignored: [] };

function read(content) {
  const path = join(scratchDir(), 'config');
  writeFileSync(path, content);
  return readSlicingConfig(path);
}

test.each([
  ['as it is', EXAMPLE],
  ['in UTF-16 with CRLF', Buffer.from(`\ufeff${EXAMPLE.replaceAll('\n', '\r\n')}`, 'utf16le')],
  ['with no version', EXAMPLE.replace('version: v1', '')],
  ['with outer keys in another case', EXAMPLE.replace('timeSlicing', 'timeslicing').replace('sharing', 'Sharing')],
  ['with the short name', EXAMPLE.replace('nvidia.com/gpu', 'gpu')],
  [
    'with settings that hold anyway',
    `${EXAMPLE}        devices: all\nflags: {migStrategy: none, plugin: {deviceIDStrategy: uuid}}`,
  ],
])('the example is read %s', async (_, content) => {
  expect(await read(content)).toEqual(FIVE);
});

test('each setting without effect is named', async () => {
  const more = `        devices: [0]
        rename: fast
      - { name: nvidia.com/mig-1g.5gb, replicas: 2 }
    renamebydefault: true
  mps: { resources: [] }
flags: { migStrategy: mixed, plugin: { deviceListStrategy: cdi-cri, deviceIDStrategy: index }, gfd: { oneshot: true } }
imex: { required: true }
`;
  expect(await read(EXAMPLE + more)).toEqual({
    ...FIVE,
    gpuBy: 'cdi',
    ignored: [
      'flags.plugin.deviceIDStrategy',
      'flags.migStrategy',
      'flags.gfd',
      'imex',
      'sharing.mps',
      'sharing.timeSlicing.renamebydefault',
      'sharing.timeSlicing.resources[0].devices',
      'sharing.timeSlicing.resources[0].rename',
      'sharing.timeSlicing.resources[1] (nvidia.com/mig-1g.5gb)',
    ],
  });
});

test.each(['', 'version: v1', 'sharing:', 'sharing: {timeSlicing: }'])('%j shares nothing', async (text) => {
  expect(await read(text)).toEqual(NO_SHARING);
});

test.each([
  [
    EXAMPLE.replace(': 5', ': 1'),
    'config:9: sharing.timeSlicing.resources[0].replicas "1" is not a whole number from 2',
  ],
  [EXAMPLE.replace('replicas', 'replica'), 'resources[0].replicas is missing; add it'],
  [`${EXAMPLE}flags: { plugin: { deviceListStrategy: cdi } }`, 'is "cdi"; write "cdi-cri" or'],
  [EXAMPLE.replace('v1', 'v2'), 'config:2: version is "v2"; write "v1"'],
  [EXAMPLE.replace('nvidia.com', 'amd.com'), "name is not one of NVIDIA's; write nvidia.com/gpu"],
  [`${EXAMPLE}      - { name: gpu, replicas: 2 }`, 'resources has nvidia.com/gpu twice; keep one'],
  ['sharing: {timeSlicing: {resources: []}}', 'resources is empty; fill it in'],
  ['kind: ConfigMap\ndata: {}', 'config:1: kind shows that this is a Kubernetes object'],
])('a bad file is refused: %#', async (text, message) => {
  await expect(read(text)).rejects.toThrow(message);
});

test.each([
  [['a', 'b', 'default'], 'a', 'b', 'a'],
  [['a', 'b', 'default'], '', 'b', 'b'],
  [['a', 'default'], undefined, undefined, 'default'],
  [['a', '..data'], undefined, undefined, 'a'],
  [['a', 'b'], undefined, undefined, undefined],
])('of %j, the label %j and the default %j choose %j', async (names, label, defaultName, expected) => {
  const directory = scratchDir();
  for (const name of names) writeFileSync(join(directory, name), '');
  const file = await chooseFile(directory, label, defaultName);
  expect(file && basename(file)).toBe(expected);
});

test.each([
  ['NVIDIA A100-SXM4-40GB', FIVE, 'NVIDIA-A100-SXM4-40GB-SHARED', '5', 'time-slicing'],
  ['NVIDIA  TITAN X (Pascal)', NO_SHARING, 'NVIDIA-TITAN-X-Pascal', '1', 'none'],
  ['X'.repeat(70), FIVE, `${'X'.repeat(56)}-SHARED`, '5', 'time-slicing'],
])('the labels of %s', (model, config, ...values) => {
  expect(Object.values(slicingLabels(config, model))).toEqual(values);
});
