import { KiB, MiB } from '../../model/size.js';

/** The limits of one HTTP listener. A caller is a remote address. docs/security.md has the same figures. */
export interface HttpLimits {
  headerBytes: number;
  bodyBytes: number;
  /** The total for all the requests that one caller has under way. */
  bodyBytesAtOnce: number;
  /** For one caller, with a burst of one second's worth. */
  requestsPerSecond: number;
  /** For one caller, with the same burst. */
  connectionsPerSecond: number;
  connectionsPerCaller: number;
  connections: number;
  /** For a TLS handshake, and again for a request's headers. */
  headersMs: number;
  /** For a whole request to arrive. */
  requestMs: number;
  /** For a request under way in which no byte moves, as when its answer is not read. */
  stalledMs: number;
  /** Between requests. */
  idleMs: number;
}

export interface JsonLimits {
  bodyBytes: number;
  nesting: number;
  /** A parsed value can take twenty times the bytes of its JSON text. */
  values: number;
}

/** For probes, metrics, status, the web page and the control socket, whose changes of settings are as small as a read. */
export const READ_ONLY_LIMITS: HttpLimits = {
  headerBytes: 16 * KiB,
  bodyBytes: 4 * KiB,
  bodyBytesAtOnce: Infinity,
  requestsPerSecond: 1000,
  connectionsPerSecond: 500,
  connectionsPerCaller: 128,
  connections: 1024,
  headersMs: 10_000,
  // The longest that the API server waits for any webhook.
  requestMs: 30_000,
  stalledMs: 60_000,
  // Above the 90 s for which Go keeps an idle connection, so that no Go client writes to one that we close.
  idleMs: 120_000,
};

const CONTROL_PLANE_LIMITS = {
  ...READ_ONLY_LIMITS,
  requestsPerSecond: 10_000,
  // By default an API server has at most 600 calls under way, and it keeps its connections.
  connectionsPerSecond: 1000,
  connectionsPerCaller: 1024,
  connections: 4096,
  // Go's decoder stops at 10,000 levels, so no pod that exists is refused. The call adds a few.
  nesting: 10_100,
};

export const WEBHOOK_LIMITS: HttpLimits & JsonLimits = {
  ...CONTROL_PLANE_LIMITS,
  // The API server takes objects of up to 3 MiB. Its JSON can escape a character in six bytes, and the review adds a little.
  bodyBytes: 3 * MiB * 6 + MiB,
  bodyBytesAtOnce: 64 * MiB,
  // A value takes at least two of those bytes.
  values: 2_000_000,
};

export const EXTENDER_LIMITS: HttpLimits & JsonLimits = {
  ...CONTROL_PLANE_LIMITS,
  // 5,000 whole nodes, the most that Kubernetes supports, at 25 KiB each.
  bodyBytes: 128 * MiB,
  values: 20_000_000,
};

export function bodyTooLarge(bodyBytes: number): string {
  return `the body is larger than ${bodyBytes < MiB ? `${bodyBytes / KiB} KiB` : `${bodyBytes / MiB} MiB`}`;
}
