import { z } from 'zod';
import type { KubeClient } from '../../kube/client.js';
import { splitBundle } from '../pem.js';

export const CONFIGURATIONS_PATH = '/apis/admissionregistration.k8s.io/v1/mutatingwebhookconfigurations';

export interface WebhookTrust {
  /** The authorities that each of its webhooks trusts. */
  bundles: string[][];
  /** The API server refuses if the configuration has changed since it was read. */
  publish(bundle: readonly string[]): Promise<void>;
}

const configurationSchema = z.looseObject({
  metadata: z.looseObject({ resourceVersion: z.string() }),
  webhooks: z.array(z.looseObject({ clientConfig: z.looseObject({ caBundle: z.string().nullish() }) })).default([]),
});

export async function readWebhookTrust(client: KubeClient, name: string, signal: AbortSignal): Promise<WebhookTrust> {
  const path = `${CONFIGURATIONS_PATH}/${name}`;
  const object = configurationSchema.parse(await client.request('GET', path, { signal }));
  return {
    bundles: object.webhooks.map(({ clientConfig }) =>
      splitBundle(Buffer.from(clientConfig.caBundle ?? '', 'base64').toString()),
    ),
    async publish(bundle) {
      const caBundle = Buffer.from(bundle.join('')).toString('base64');
      const webhooks = object.webhooks.map((each) => ({ ...each, clientConfig: { ...each.clientConfig, caBundle } }));
      await client.request('PUT', path, { body: { ...object, webhooks }, signal });
    },
  };
}
