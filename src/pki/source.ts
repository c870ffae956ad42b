import type { KeyPair } from './key-pair.js';

/** Where a running webhook gets its certificates. */
export interface CertificateSource {
  first: KeyPair;
  /** Hands over each later pair, until it is aborted. Never rejects. */
  follow(serve: (pair: KeyPair) => void, signal: AbortSignal): Promise<void>;
  /** Why the API server could not verify what is served, if so. */
  whyNotReady(): string | undefined;
}
