// The parts of the interface that a built checkout declares in its files. Each is one line of text.
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { parse } from 'yaml';
import { run } from '../support/processes.js';

/** It runs in a process of its own, since the checkout may be another than this one. */
const LIST_FLAGS = `
const { createProgram } = await import('./dist/cli/program.js');
for (const command of (await createProgram()).commands) {
  for (const { short, long, envVar, argChoices = [] } of command.options) {
    const forms = [short, long, envVar && '$' + envVar, ...argChoices.map((choice) => long + '=' + choice)];
    for (const form of forms.filter(Boolean)) console.log('flag', command.name(), form);
  }
}`;

async function flags(root) {
  const { stdout } = await run(process.execPath, ['--input-type=module', '--eval', LIST_FLAGS], { cwd: root });
  const help = await run(process.execPath, [join(root, 'dist/cli/nvsharectl.js'), '--help']);
  const ofNvsharectl = help.stderr.match(/(?<=^ {2}(?:-\w, )?)--?[\w-]+/gm);
  return [...stdout.trim().split('\n'), ...ofNvsharectl.map((flag) => `flag nvsharectl ${flag}`)];
}

/** The paths that a JSON Schema allows, and the members of its enums. */
function schemaPaths({ properties = {}, items, enum: members = [] }, path) {
  return [
    path,
    ...members.map((member) => `${path}=${member}`),
    ...(items ? schemaPaths(items, `${path}[]`).slice(1) : []),
    ...Object.entries(properties).flatMap(([key, schema]) => schemaPaths(schema, `${path}.${key}`)),
  ];
}

function chart(root) {
  const read = (file) => parse(readFileSync(join(root, 'deploy/helm/gpubaton', file), 'utf8'));
  const { versions } = read('crds/gpunodes.yaml').spec;
  return [
    ...schemaPaths(read('values.schema.json'), 'value '),
    ...versions.flatMap(({ name, schema }) => schemaPaths(schema.openAPIV3Schema, `gpunode ${name} `)),
  ].map((line) => line.trim());
}

async function library(root) {
  const file = join(root, 'build/native/libgpubaton.so');
  const { stdout } = await run('nm', ['--dynamic', '--defined-only', '--format=just-symbols', file]);
  const variables = readFileSync(file, 'latin1').match(/(?<=\0)(?:GPUBATON|NVSHARE)_[A-Z_]+(?=\0)/g);
  return [
    ...stdout
      .trim()
      .split('\n')
      .map((name) => `export ${name}`),
    ...variables.map((name) => `variable ${name}`),
  ];
}

export async function declaredInterface(root) {
  const { bin } = JSON.parse(readFileSync(join(root, 'package.json'), 'utf8'));
  const programs = Object.keys(bin).map((name) => `program ${name}`);
  return [...programs, ...(await flags(root)), ...chart(root), ...(await library(root))];
}
