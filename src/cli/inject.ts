import { Option, type Command } from 'commander';
import { UserError } from '../model/user-error.js';
import { addMutationOptions, mutationSettings, type MutationOptions } from './mutation-options.js';
import { manifestsOption } from './options.js';
import { warn } from './output.js';

interface InjectOptions extends MutationOptions {
  filename: string[];
  output: 'yaml' | 'json';
  adopt?: boolean;
}

async function inject(options: InjectOptions): Promise<void> {
  const { readManifests } = await import('../files/manifests.js');
  const { formatDocuments } = await import('../files/print.js');
  const { injectManifest } = await import('../tools/inject/inject.js');
  const manifests = [];
  for (const path of options.filename) manifests.push(await readManifests(path));
  const settings = { ...mutationSettings(options), adopt: options.adopt };
  const injections = manifests.flat().map((manifest) => injectManifest(manifest, settings));

  injections.flatMap(({ warnings }) => warnings).forEach(warn);
  // All or nothing, since the output is often piped into kubectl.
  const errors = injections.flatMap((injection) => injection.errors);
  if (errors.length > 0) throw new UserError(errors.join('\n'));
  const items = injections.map(({ object }) => object);
  const single = items.length === 1 ? items[0] : { apiVersion: 'v1', kind: 'List', items };
  process.stdout.write(
    options.output === 'json' ? `${JSON.stringify(single, undefined, 2)}\n` : formatDocuments(items),
  );
}

export function addInjectCommand(program: Command): void {
  const command = program
    .command('inject')
    .description('print manifests as the webhook would change them')
    .addOption(manifestsOption().makeOptionMandatory())
    .option('--adopt', 'as in a namespace labelled gpubaton.io/adopt=true')
    .addOption(new Option('-o, --output <format>', 'how to print them').choices(['yaml', 'json']).default('yaml'));
  addMutationOptions(command).action(inject);
}
