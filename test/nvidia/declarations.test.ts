import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { describe, expect, test } from '@jest/globals';
import { PCI_INFO } from '../../src/node-daemon/nvml/details.js';
import { MEMORY_V2 } from '../../src/node-daemon/nvml/memory.js';
import { PACKAGE_ROOT } from '../../src/system/native/paths.js';
import { buildProgram, cc, exportsOf, INCLUDES, machine, programPath, SOURCES } from '../simgpu/support.js';
import { run, scratchDir } from '../support/processes.js';

const DIRECTORIES = process.env.NVIDIA_INCLUDE_DIRS.split(':');
const NVIDIA = DIRECTORIES.map((directory) => `-I${directory}`);
const OURS = '#include "cuda_api.h"\n#include "nvml_api.h"\n';
// This shows every version of every function, under its export's own name.
const THEIRS =
  '#define __CUDA_API_VERSION_INTERNAL\n#define NVML_NO_UNVERSIONED_FUNC_DEFS\n#include <cudaTypedefs.h>\n#include <nvml.h>\n';

function sourceFile(code) {
  const path = join(scratchDir(), 'check.c');
  writeFileSync(path, code);
  return path;
}

async function compilerErrors(code) {
  const flags = ['-fsyntax-only', '-Wno-deprecated-declarations', ...NVIDIA];
  return (await run('cc', [...flags, sourceFile(THEIRS + code)])).stderr;
}

const nameOf = (prototype) => /(\w+) ?\(/.exec(prototype)[1];
const hasType = (prototype, type) =>
  `_Static_assert(__builtin_types_compatible_p(${prototype.replace(/\w+ ?\(/, '(*)(')}, ${type}), "${nameOf(prototype)}");\n`;
const matchesHeader = (prototype) => hasType(prototype, `__typeof__(&${nameOf(prototype)})`);

test('our constants, types and struct layouts are the same as in the headers', async () => {
  const text = ['cuda_api.h', 'cuda_constants.h', 'nvml_api.h']
    .map((name) => readFileSync(join(PACKAGE_ROOT, 'native/include', name), 'utf8'))
    .join('\n');
  const all = (pattern, within = text) => [...within.matchAll(pattern)].map(([, name]) => name);
  const flattened = text.replace(/ struct \{([^}]+)\} (\w+);/g, (_, body: string, outer: string) =>
    body.replace(/\w+(?:\[\d+\])?;/g, `${outer}.$&`),
  );
  const values = [
    ...all(/^ {2}(\w+) = /gm),
    ...all(/^#define (\w+) \(/gm),
    ...all(/^(?:\}|typedef (?!struct \w+ \w)[\w ]+) \*?(\w+);/gm).map((type) => `sizeof(${type})`),
    ...[...flattened.matchAll(/typedef struct \w+ \{([^}]+)\} (\w+);/g)].flatMap(([, body, type]) =>
      all(/([\w.]+)(?:\[\d+\])?;/g, body).flatMap((field) => [
        `offsetof(${type}, ${field})`,
        `sizeof(((${type} *)0)->${field})`,
      ]),
    ),
  ];
  expect(values.length).toBeGreaterThan(300);

  const prints = values.map((value) => `printf("%s = %lld\\n", "${value}", (long long)${value});`).join('\n');
  const evaluate = async (headers) => {
    const source = sourceFile(`#include <stddef.h>\n#include <stdio.h>\n${headers}int main(void) {${prints}}`);
    cc(...INCLUDES, ...NVIDIA, '-o', `${source}.out`, source);
    return (await run(`${source}.out`)).stdout.trim().split('\n');
  };
  const theirs = await evaluate(THEIRS);
  expect(theirs).toHaveLength(values.length);
  expect(await evaluate(OURS)).toEqual(theirs);
});

describe('prototypes match the headers', () => {
  const workload = readFileSync(join(SOURCES, 'workload/driver_calls.h'), 'utf8').match(/^CUresult [^;]+/gm);

  test.each([
    ['driver', exportsOf('driver')],
    ['NVML', exportsOf('nvml')],
    ['workload', workload],
  ])('%s', async (_, prototypes) => {
    expect(prototypes.length).toBeGreaterThan(10);
    expect(await compilerErrors(prototypes.map(matchesHeader).join(''))).toBe('');
  });

  test('and a wrong one would not', async () => {
    expect(await compilerErrors(matchesHeader('CUresult cuMemFree_v2(unsigned address)'))).toContain('cuMemFree_v2');
  });
});

test('cuGetProcAddress changes its answer at the versions in cudaTypedefs.h, and to the type given there', async () => {
  const prototypes = new Map(exportsOf('driver').map((prototype) => [nameOf(prototype), prototype]));
  const header = cc('-E', '-P', ...NVIDIA, sourceFile(THEIRS));
  const typedefs = [...header.matchAll(/\*(PFN_(cu\w+?)_v(\d{4,5})(_pt..)?)\)/g)];
  const queries = typedefs.flatMap(([, , base, version, perThread]) =>
    [version, version - 1].map((asked) => `${base} ${asked} ${perThread ? 2 : 0}`),
  );
  const program = buildProgram(['case.c', 'probes.c'].map(programPath), '-rdynamic');
  const { stdout } = await run(program, ['look_up'], { env: (await machine()).env, input: queries.join('\n') });
  const answers = stdout.trim().split('\n');

  const reached = new Set();
  const checks = typedefs.map(([, type, , , perThread = ''], i) => {
    const [at, before] = answers.slice(2 * i);
    if (!prototypes.has(at)) return '';
    expect({ type, suffix: /_pt..$/.exec(at)?.[0] ?? '', changes: at !== before }).toEqual({
      type,
      suffix: perThread,
      changes: true,
    });
    reached.add(at);
    return hasType(prototypes.get(at), type);
  });
  expect([...reached].sort()).toEqual([...prototypes.keys()].sort());
  expect(await compilerErrors(checks.join(''))).toBe('');
});

test("the daemon's NVML bindings match the header", () => {
  const source = readFileSync(join(PACKAGE_ROOT, 'src/node-daemon/nvml/library.ts'), 'utf8');
  const rows = [...source.matchAll(/^ {2}(nvml\w+): (\[[^\]]*\])/gm)];
  const bindings = Object.fromEntries(rows.map(([, name, types]) => [name, JSON.parse(types.replaceAll("'", '"'))]));
  expect(bindings).toHaveProperty('nvmlInit_v2');
  const header = cc('-E', '-P', ...NVIDIA, sourceFile(THEIRS));
  const koffiType = (parameter) =>
    parameter.includes('*')
      ? 'void *'
      : { nvmlDevice_t: 'uintptr_t', 'unsigned int': 'uint' }[parameter.replace(/ \w+$/, '')];
  const declared = Object.keys(bindings).map((name) => {
    const parameters = new RegExp(`nvmlReturn_t ${name}\\(([^)]*)\\)`).exec(header)[1];
    return [name, parameters === 'void' ? [] : parameters.split(/, */).map(koffiType)];
  });
  expect(bindings).toEqual(Object.fromEntries(declared));
});

test('so does its idea of nvmlPciInfo_t', async () => {
  const layout = `sizeof(nvmlPciInfo_t) == ${PCI_INFO.bytes} && __builtin_offsetof(nvmlPciInfo_t, busId) == ${PCI_INFO.busIdOffset}`;
  expect(await compilerErrors(`_Static_assert(${layout}, "layout");`)).toBe('');
});

test('and of nvmlMemory_v2_t', async () => {
  const { bytes, reservedOffset, version } = MEMORY_V2;
  const layout = `sizeof(nvmlMemory_v2_t) == ${bytes} && __builtin_offsetof(nvmlMemory_v2_t, reserved) == ${reservedOffset} && nvmlMemory_v2 == ${version}`;
  expect(await compilerErrors(`_Static_assert(${layout}, "layout");`)).toBe('');
});
