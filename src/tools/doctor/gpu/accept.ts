import { existsSync } from 'node:fs';
import { release } from 'node:os';
import type { Gpu } from '../../../model/inventory.js';
import { quote, UserError } from '../../../model/user-error.js';
import { PACKAGE_ROOT } from '../../../system/native/paths.js';
import { runChecks } from '../finding.js';
import { describeGpu, HOST_CHECKS } from '../host/checks.js';
import { hexOf } from '../host/cuda.js';
import { gatherHost, type HostFacts } from '../host/gather.js';
import { EXIT_CODES, toReport, type DoctorReport } from '../report.js';
import { measurementsOf, TRIAL_CHECKS } from './checks.js';
import { PREFLIGHT_CHECKS } from './plan.js';
import { WORKLOAD_PATH } from './process.js';
import { redactReport } from './redact.js';
import { runTrial } from './trial.js';
import { readUse } from './use.js';

export interface AcceptOptions {
  about: DoctorReport['about'];
  /** The socket directory of the machine's own daemon, which is only asked whether the GPU has tenants. */
  socketDir: string;
  device?: string | undefined;
  /** Called as the test begins. Gives the signal that cuts it short. */
  onStart(gpu: string): AbortSignal;
}

const numberOf = ({ index, mig }: Gpu): string => (mig ? `${index}:${mig.index}` : String(index));

function chooseGpu({ nvml: { gpus }, cuda }: HostFacts, device: string | undefined): Gpu | undefined {
  const isTestable = ({ uuid, healthy, exclusive }: Gpu): boolean =>
    healthy && !exclusive && hexOf(uuid) in cuda.canSwap;
  if (device === undefined || gpus.length === 0) return gpus.find(isTestable) ?? gpus[0];
  const named = gpus.find((gpu) => numberOf(gpu) === device || hexOf(gpu.uuid) === hexOf(device));
  if (named) return named;
  throw new UserError(
    `--device: ${quote(device)} is not a working GPU here; give a UUID, or one of ${gpus.map(numberOf).join(', ')}`,
  );
}

async function accept(options: AcceptOptions): Promise<DoctorReport> {
  const host = await gatherHost(options.socketDir);
  const gpu = chooseGpu(host, options.device);
  const about = {
    ...options.about,
    // A kernel's local suffix may name its builder.
    system: `Linux ${/^[\d.]+/.exec(release())?.[0] ?? 'unknown'} on ${process.arch}, Node.js ${process.versions.node}`,
    'driver library': host.cuda.file ?? 'none',
    'kernel driver': host.kernelDriver ?? 'none found, so these are not figures of hardware',
    gpu: gpu ? `${describeGpu(gpu)}, compute capability ${gpu.computeCapability ?? 'unknown'}` : 'none',
  };
  if (!gpu)
    return toReport(
      'gpu',
      about,
      runChecks(HOST_CHECKS, host).filter(({ check }) => check !== 'daemon'),
    );

  const facts = { ...host, gpu, use: await readUse(gpu), hasWorkload: existsSync(WORKLOAD_PATH) };
  const before = toReport('gpu', about, runChecks(PREFLIGHT_CHECKS, facts));
  if (EXIT_CODES[before.result] !== 0) return before;

  const trial = await runTrial(gpu, options.onStart(describeGpu(gpu)));
  const report = toReport('gpu', about, [...before.findings, ...runChecks(TRIAL_CHECKS, trial)]);
  return { ...report, measurements: measurementsOf(trial) };
}

/** The acceptance test of one GPU. Its report may be shown to anyone. */
export async function acceptGpu(options: AcceptOptions): Promise<DoctorReport> {
  return redactReport(await accept(options), PACKAGE_ROOT);
}
