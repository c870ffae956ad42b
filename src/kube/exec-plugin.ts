// Runs a kubeconfig's exec credential plugin as client-go does.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { text } from 'node:stream/consumers';
import { isatty } from 'node:tty';
import { z } from 'zod';
import { messageOf, quote, UserError } from '../model/user-error.js';
import { printable } from '../model/printable.js';

const [V1, V1BETA1] = ['client.authentication.k8s.io/v1', 'client.authentication.k8s.io/v1beta1'] as const;
/** Long enough for a login in a browser. Without a limit, one hung plugin would stop a service for ever. */
const UNATTENDED_LIMIT_MS = 10 * 60_000;

/** kubectl insists on `apiVersion`, and with v1 on `interactiveMode`. A kubeconfig without them is accepted here. */
const configSchema = z.object({
  command: z.string().min(1),
  args: z.array(z.coerce.string()).nullish(),
  env: z.array(z.object({ name: z.string().min(1), value: z.coerce.string().default('') })).nullish(),
  // Old kubeconfigs name v1alpha1 for plugins that answer in a later version, so it counts as none.
  apiVersion: z.union([z.enum([V1, V1BETA1]), z.literal(`${V1}alpha1`).transform(() => undefined)]).nullish(),
  interactiveMode: z.enum(['Never', 'IfAvailable', 'Always', '']).nullish(),
  provideClusterInfo: z.boolean().nullish(),
  installHint: z.string().nullish(),
});

const outputSchema = z.object({
  apiVersion: z.string().optional(),
  status: z
    .object({
      token: z.string().nullish(),
      clientCertificateData: z.string().nullish(),
      clientKeyData: z.string().nullish(),
      expirationTimestamp: z.iso.datetime({ offset: true }).nullish(),
    })
    .nullish(),
});

export interface ExecCredential {
  token?: string;
  keyPair?: { cert: string; key: string };
  expiresAt: number;
}

/** No error quotes the output, which may hold a secret. */
function readCredential(stdout: string, apiVersion: string | null | undefined): ExecCredential {
  let output: z.infer<typeof outputSchema>;
  try {
    output = outputSchema.parse(JSON.parse(stdout));
  } catch {
    throw new Error('did not print an ExecCredential in JSON; its prompts belong on standard error');
  }
  if (apiVersion && output.apiVersion !== apiVersion) {
    throw new Error(
      `answered in ${quote(output.apiVersion ?? '')}, and the kubeconfig says ${apiVersion}; make them agree`,
    );
  }
  const { token, clientCertificateData: cert, clientKeyData: key, expirationTimestamp } = output.status ?? {};
  if (!cert !== !key) throw new Error('gave a certificate or a key, and not both');
  if (!token && !cert) throw new Error('gave neither a token nor a certificate');
  return {
    ...(token && { token }),
    ...(cert && key && { keyPair: { cert, key } }),
    expiresAt: expirationTimestamp ? Date.parse(expirationTimestamp) : Infinity,
  };
}

function whyNotStarted(error: unknown, installHint: string | null | undefined): string {
  if ((error as NodeJS.ErrnoException).code !== 'ENOENT') return `could not be run (${messageOf(error)})`;
  const hint = installHint?.trim().split('\n').map(printable).join('\n');
  return `was not found; ${hint || 'install it, or correct the kubeconfig'}`;
}

export class ExecPlugin {
  private readonly config: z.infer<typeof configSchema>;
  private credential: ExecCredential | undefined;
  private running: Promise<ExecCredential> | undefined;

  /** `describeCluster` gives `spec.cluster` of an ExecCredential. */
  constructor(
    config: unknown,
    private readonly describeCluster: () => object,
  ) {
    const parsed = configSchema.safeParse(config);
    if (!parsed.success) {
      const [issue] = parsed.error.issues;
      const field = ['exec', ...(issue?.path ?? [])].join('.');
      throw new UserError(`the kubeconfig's ${field} is wrong (${issue?.message ?? ''}); correct it`);
    }
    this.config = parsed.data;
  }

  /** A terminal in raw mode is being read by this process, as in `gpubaton top`. */
  get isInteractive(): boolean {
    return this.config.interactiveMode !== 'Never' && isatty(0) && !process.stdin.isRaw;
  }

  /** Requests that come while the plugin runs share that run, so the user is asked once. */
  getCredential(): Promise<ExecCredential> {
    if (this.credential && Date.now() <= this.credential.expiresAt) return Promise.resolve(this.credential);
    return (this.running ??= this.run()
      .then(
        (credential) => (this.credential = credential),
        (error: unknown) => {
          throw new UserError(`the credential plugin ${printable(this.config.command)} ${messageOf(error)}`);
        },
      )
      .finally(() => (this.running = undefined)));
  }

  /** For a credential that the API server refused. One that has replaced it meanwhile is kept. */
  discard(credential: ExecCredential): void {
    if (this.credential === credential) this.credential = undefined;
  }

  private environment(interactive: boolean): NodeJS.ProcessEnv {
    const { env, apiVersion, provideClusterInfo } = this.config;
    const spec = { ...(provideClusterInfo && { cluster: this.describeCluster() }), interactive };
    return {
      ...process.env,
      ...Object.fromEntries((env ?? []).map(({ name, value }) => [name, value])),
      KUBERNETES_EXEC_INFO: JSON.stringify({ kind: 'ExecCredential', apiVersion: apiVersion ?? V1BETA1, spec }),
    };
  }

  private async run(): Promise<ExecCredential> {
    const { command, args, apiVersion, interactiveMode, installHint } = this.config;
    const interactive = this.isInteractive;
    if (interactiveMode === 'Always' && !interactive) {
      throw new Error('has interactiveMode Always, and standard input is not a free terminal; run this in one');
    }
    const child = spawn(command, args ?? [], {
      env: this.environment(interactive),
      stdio: [interactive ? 'inherit' : 'ignore', 'pipe', 'inherit'],
    });
    const limit = interactive ? undefined : AbortSignal.timeout(UNATTENDED_LIMIT_MS);
    const [stdout] = await Promise.all([text(child.stdout), once(child, 'close', { signal: limit })]).catch(
      (error: unknown) => {
        if (!limit?.aborted) throw new Error(whyNotStarted(error, installHint));
        child.kill('SIGKILL');
        throw new Error(`did not end in ${UNATTENDED_LIMIT_MS / 60_000} minutes`);
      },
    );
    if (child.exitCode === 0) return readCredential(stdout, apiVersion);
    throw new Error(`ended with ${child.signalCode ?? `status ${String(child.exitCode)}`}; see what it printed`);
  }
}
