import { spawn, type ChildProcess, type SpawnOptionsWithoutStdio } from 'node:child_process';

const READY_LINE = /^ready\n/m;

interface Output {
  stdout: string;
  messages: string;
  /** Present if it could not start, or was aborted. */
  error: Error | undefined;
}

export interface WorkloadProcess {
  child: ChildProcess;
  /** Settles once it has allocated its memory, or has ended. */
  ready: Promise<void>;
  begin: () => void;
  /** Never rejects. */
  ended: Promise<Output>;
}

export const option = (flag: string, value: string | number | undefined): string[] =>
  value === undefined ? [] : [flag, String(value)];

export const describeEnd = ({ signalCode, exitCode }: ChildProcess): string =>
  `ended with ${signalCode ?? `status ${String(exitCode)}`}`;

/** Starts a build of the sample workload, which allocates and then waits for `begin`. */
export function spawnWorkload(path: string, args: string[], options: SpawnOptionsWithoutStdio): WorkloadProcess {
  const child = spawn(path, [...args, '--wait'], options);
  let stdout = '';
  let stderr = '';
  let error: Error | undefined;
  child.stdin.on('error', () => undefined);
  child.stdout.setEncoding('utf8').on('data', (text: string) => (stdout += text));
  child.stderr.setEncoding('utf8').on('data', (text: string) => (stderr += text));
  child.on('error', (cause) => (error = cause));

  const ended = new Promise<Output>((settle) => {
    child.on('close', () => settle({ stdout, messages: stderr.replace(READY_LINE, ''), error }));
  });
  const ready = new Promise<void>((settle) => {
    child.stderr.on('data', () => {
      if (READY_LINE.test(stderr)) settle();
    });
    void ended.then(() => settle());
  });
  return { child, ready, begin: () => void child.stdin.end(), ended };
}
