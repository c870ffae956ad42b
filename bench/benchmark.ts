/** What a benchmark may need from outside the project. */
export interface Inputs {
  /** nvshare's libnvshare.so, with nvshare-scheduler beside it. */
  nvshare?: string;
  /** An earlier build of libgpubaton.so. */
  earlier?: string;
  /** The directory of the traces. */
  traces?: string;
}

/** One comparison, with its baseline taken in the same run. */
export interface Figure {
  work: string;
  baseline: string;
  measured: string;
  target: string;
  /** Absent for a figure that has no target. */
  met?: boolean;
  simulated?: boolean;
}

/** The default export of each file in suites/. */
export interface Benchmark {
  /** Why it cannot run with these inputs or on this machine, with the fix. */
  obstacle?(inputs: Inputs): string | undefined;
  run(inputs: Inputs): Promise<Figure[]>;
}
