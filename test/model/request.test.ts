import { expect, test } from '@jest/globals';
import { readRequest } from '../../src/model/request.js';
import { GiB } from '../../src/model/size.js';
import { prefixed } from '../webhook/fixtures.js';

const read = (keys) => readRequest(prefixed(keys));

test.each([
  [{ share: ' True ' }, {}],
  [{ memory: '8GiB' }, { memory: 8 * GiB }],
  [
    { memory: '8Gi', 'working-set': '8gi' },
    { memory: 8 * GiB, workingSet: 8 * GiB },
  ],
  [{ memory: ' 12.5 %' }, { memoryFraction: 0.125 }],
  [
    { memory: '100%', 'working-set': '7%' },
    { memoryFraction: 1, workingSetFraction: 0.07 },
  ],
  [
    { memory: '40%', 'working-set': '2Gi' },
    { memoryFraction: 0.4, workingSet: 2 * GiB },
  ],
  [
    { share: 'true', 'gpu-model': 'A100, ! PCIe' },
    { models: ['A100'], excludedModels: ['PCIe'] },
  ],
  [{ share: 'true', 'working-set': '2Gi' }, { workingSet: 2 * GiB }],
  [{ share: 'true', activity: 'interactive' }, { activity: 0.1 }],
  [{ share: 'true', activity: 'inference' }, { activity: 0.3 }],
  [{ share: 'true', activity: 'Batch' }, { activity: 0.9 }],
  [{ share: 'true', activity: '7 %' }, { activity: 0.07 }],
  [{ share: 'true', activity: '0.25' }, { activity: 0.25 }],
  [{ share: 'true', gpus: '64' }, { gpus: 64 }],
  [{ share: 'true', 'gpu-model': 'Tesla T4, L4,,L4' }, { models: ['Tesla T4', 'L4'] }],
  [{ share: 'true', 'max-thrash-risk': '0' }, { maxThrashRisk: 0 }],
  [{ share: 'true', containers: 'a, b' }, { containers: ['a', 'b'] }],
  [{ share: 'true', assigned: 'GPU-a', injected: '{}' }, {}],
])('%j asks for %j', (keys, request) => {
  expect(read(keys)).toEqual({
    kind: 'request',
    request: { activity: 0.3, gpus: 1, models: [], ...request },
    warnings: [],
  });
});

test.each([[{}], [{ share: 'False', memory: 'junk' }]])('%j asks for nothing', (keys) => {
  expect(read(keys)).toEqual({ kind: 'none', warnings: [] });
});

test.each([
  ['share', 'yes', 'is not a boolean; write "true" or "false"'],
  ['memory', '', 'is not a size; write a number and a unit, such as "8Gi" or "1.5Gi"'],
  ['memory', '-1Gi', 'must be above zero; write a size such as "8Gi"'],
  ['memory', '8', 'has no unit, so it would mean bytes; write "8Gi"'],
  ['memory', '0.35', 'has no unit; write "35%" for that share of the GPU, or "0.35Gi"'],
  ...['0%', '0.5%', '101%', '-5%', '%', '5%Gi'].map((value) => [
    'memory',
    value,
    'is not between 1% and 100%; write a share of one GPU such as "50%", or a size such as "8Gi"',
  ]),
  [
    'working-set',
    '20%',
    'is a share of the GPU, but gpubaton.io/memory is a size; write both as sizes or as percentages',
  ],
  ['gpu-model', 'L4, !', 'has a "!" without a model; write the model after it, as in "!T4"'],
  [
    'gpu-model',
    '!L4 !L40',
    'has a "!" inside a name; put one before each excluded model, with commas, as in "!T4,!V100"',
  ],
  ['gpu-model', 'l4, !L4', 'both wants and excludes a model; remove one of the two'],
  ['working-set', '9Gi', 'is more than gpubaton.io/memory (8Gi); lower it, or raise the memory'],
  ['activity', 'busy', 'is not an activity; write "interactive", "inference", "batch" or a percentage such as "25%"'],
  ['activity', '0%', 'must be above zero; write "1%" for a pod that is nearly always idle'],
  ['activity', '30', 'has no percent sign; write "30%"'],
  ['max-thrash-risk', '101%', 'is not between 0% and 100%; write a percentage such as "25%"'],
  ['gpus', '65', 'is not a whole number from 1 to 64; for part of a GPU, write "1" and set gpubaton.io/memory'],
  ['gpu-model', ' , ', 'names nothing; list names with commas, or remove the annotation'],
  ['containers', '', 'names nothing; list names with commas, or remove the annotation'],
])('%s: %j is refused', (key, value, phrase) => {
  expect(read({ memory: '8Gi', [key]: value })).toEqual({
    kind: 'invalid',
    errors: [`gpubaton.io/${key}: "${value}" ${phrase}`],
    warnings: [],
  });
});

test('a working set may not be a larger share than the memory', () => {
  expect(read({ memory: '20%', 'working-set': '21%' }).errors).toEqual([
    'gpubaton.io/working-set: "21%" is more than gpubaton.io/memory (20%); lower it, or raise the memory',
  ]);
});

test('an unknown key gets a warning that names the nearest', () => {
  expect(read({ memory: '8Gi', workingset: '1Gi' })).toMatchObject({
    kind: 'request',
    warnings: ['unknown annotation "gpubaton.io/workingset" is ignored; did you mean gpubaton.io/working-set?'],
  });
});
