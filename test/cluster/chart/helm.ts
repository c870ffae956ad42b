import { delimiter, join } from 'node:path';
import { parseAllDocuments } from 'yaml';
import { PACKAGE_ROOT } from '../../../src/system/native/paths.js';
import { run } from '../../support/processes.js';
import { PROGRAM_DIRS } from '../harness/programs.js';

export const CHART = join(PACKAGE_ROOT, 'deploy/helm/gpubaton');
export const RELEASE = ['gpubaton', CHART, '--namespace=gpubaton', '--values=-'];

/** What RELEASE reads from standard input. */
export const valuesText = (values) =>
  JSON.stringify({ ...values, image: { repository: 'gpubaton.test/gpubaton', ...values.image } });

/** The objects that the chart installs, with no cluster. Rejects with Helm's message. */
export async function render(values = {}, version = 'v1.37.0') {
  const env = { PATH: PROGRAM_DIRS.join(delimiter), KUBECONFIG: '/dev/null' };
  const args = ['template', ...RELEASE, '--include-crds', '--no-hooks', `--kube-version=${version}`];
  const { code, stdout, stderr } = await run('helm', args, { env, input: valuesText(values) });
  if (code !== 0) throw new Error(stderr);
  return parseAllDocuments(stdout).flatMap((document) => {
    if (document.errors.length > 0) throw document.errors[0];
    return document.toJS() ?? [];
  });
}

export const find = (objects, kind, name) => objects.find((each) => each.kind === kind && each.metadata.name === name);

export const podOf = (objects, component) =>
  objects.find(({ metadata, spec }) => spec?.template && metadata.name === `gpubaton-${component}`).spec.template;
