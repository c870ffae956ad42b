import type { KeyPair } from './key-pair.js';

/** Where a running webhook gets its certificates. */
export interface CertificateSource {
  first: KeyPair;
  /** Calls `serve` with each later pair, until `signal` aborts. Never rejects. */
  watch(serve: (pair: KeyPair) => void, signal: AbortSignal): Promise<void>;
  /** Why the API server could not verify the certificate in use, if so. */
  whyNotReady(): string | undefined;
}
