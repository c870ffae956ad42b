import { ADOPT_LABEL } from '../../../model/names.js';
import { warn, type CheckResult } from '../finding.js';
import { REINSTALL } from './objects.js';

/** What is wrong with the entry for adoption, if anything. A registration from before adoption has none. */
export function adoptionFault(webhooks: { name: string; failurePolicy?: string }[]): CheckResult | undefined {
  const [adopted = -1, optedIn = -1] = ['adopted.', 'opted-in.'].map((prefix) =>
    webhooks.findIndex(({ name }) => name.startsWith(prefix)),
  );
  const entry = webhooks[adopted];
  if (!entry) return undefined;
  if (entry.failurePolicy !== 'Fail') {
    const effect = `a pod in a namespace labelled ${ADOPT_LABEL} then keeps its own GPU request`;
    return warn(`${entry.name} is skipped when it fails, and ${effect}`, 'set its failurePolicy to Fail');
  }
  if (adopted < optedIn) return undefined;
  return warn(`${entry.name} is called too late, so annotated pods that ask for nvidia.com/gpu are refused`, REINSTALL);
}
