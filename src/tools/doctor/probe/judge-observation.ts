// Judges what the probe's pod saw against what it was promised, stage by stage.
import { formatSize } from '../../../model/size.js';
import { someOf } from '../../../model/words.js';
import { excerpt } from '../cluster/start-failure.js';
import { fail, ok, unknown, type CheckResult } from '../finding.js';
import type { ProbeObservation } from './observation.js';

export interface Expectation {
  /** The pod and its node, as the subject of a sentence. */
  subject: string;
  uuid: string;
  /** Absent where claims have no sizes. */
  limit: number | undefined;
  /** For a container without the driver or its GPU. */
  driverFix: string;
}

const REPORT_BUG = 'run "gpubaton doctor --gpu" on that node, and report both as a bug';
const SHOWN_DIGITS = 8;

const digitsOf = (uuid: string): string => uuid.replace(/^(GPU|MIG)-|-/gi, '').toLowerCase();

function judgeDevices(seen: ProbeObservation, { subject, uuid, driverFix }: Expectation): CheckResult | undefined {
  if (!seen.hasDriver) return fail(`${subject} started without the driver: it has no libcuda.so.1`, driverFix);
  if (seen.gpus.length === 0) {
    return fail(
      `${subject} has the driver, but sees no GPU (${excerpt(seen.cudaProblem ?? 'CUDA lists none')})`,
      driverFix,
    );
  }
  if (!seen.hasLibrary) {
    return fail(
      `${subject} runs without libgpubaton.so, and so with no lock and no limit`,
      'set daemon.libraryDir to a folder that is not mounted noexec; under SELinux, label it for containers',
    );
  }
  if (seen.cudaProblem !== undefined)
    return fail(`${subject} cannot use CUDA (${excerpt(seen.cudaProblem)})`, REPORT_BUG);
  if (seen.gpus.join() === digitsOf(uuid)) return undefined;
  const others = someOf(seen.gpus.map((digits) => `${excerpt(digits).slice(0, SHOWN_DIGITS)}…`));
  return fail(
    `${subject} was assigned ${uuid} alone, but sees ${others}`,
    'exempt sharing pods from whatever else sets NVIDIA_VISIBLE_DEVICES or CUDA_VISIBLE_DEVICES, or passes them devices',
  );
}

function judgeWork(work: NonNullable<ProbeObservation['work']>, { subject }: Expectation): CheckResult | undefined {
  const { outcome, lock } = work;
  const said = work.messages ? ` (${excerpt(work.messages)})` : '';
  if (outcome === 'late' && lock === 'waiting') {
    return unknown(
      `not checked: ${subject} reached the daemon, but other pods held the lock for as long as it waited`,
      'see who with "gpubaton top"; raise --timeout, or choose another node with --node',
    );
  }
  if (lock === 'no-daemon' && (outcome === 'ok' || work.messages.includes('no daemon'))) {
    return fail(
      `${subject} did not get the lock, since it cannot reach the daemon${said}`,
      'see that the daemon on that node is Ready; under SELinux, let containers connect to its socket',
    );
  }
  if (outcome === 'out-of-memory') {
    return fail(
      `${subject} could not allocate GPU memory${said}`,
      'look for processes outside gpubaton with nvidia-smi on that node',
    );
  }
  if (outcome === 'corrupt') return fail(`${subject} read back WRONG DATA from the GPU`, REPORT_BUG);
  if (outcome === 'late')
    return fail(`${subject} did not finish its kernels in time${said}`, `raise --timeout, or ${REPORT_BUG}`);
  if (outcome !== 'ok') return fail(`${subject} could not run its kernels: ${excerpt(outcome)}${said}`, REPORT_BUG);
  return lock === 'granted' ? undefined : fail(`${subject} ran its kernels without the lock`, REPORT_BUG);
}

function judgeLimit({ work, excess }: ProbeObservation, { subject, uuid, limit }: Expectation): CheckResult {
  const total = work?.totalMemory ?? 0;
  if (total !== (limit ?? total)) {
    return fail(
      `${subject} has a limit of ${formatSize(limit ?? 0)}, but CUDA tells it of ${formatSize(total)}`,
      "exempt sharing pods from whatever changes their GPUBATON_ variables, and run one release of gpubaton's components",
    );
  }
  if (excess?.outcome === 'allocated')
    return fail(`${subject} could allocate more than its limit of ${formatSize(total)}`, REPORT_BUG);
  if (!excess?.refusedByLibrary) {
    const how = excerpt(`${excess?.outcome ?? 'not tried'} ${excess?.messages ?? ''}`);
    return fail(`${subject} was not stopped at its limit by the library: ${how}`, REPORT_BUG);
  }
  const bound =
    limit === undefined
      ? `the GPU's ${formatSize(total)}, since claims have no sizes here`
      : `its ${formatSize(limit)}`;
  return ok(`${subject} saw only ${uuid}, allocated, took the lock, and was held to ${bound}`);
}

export function judgeObservation(seen: ProbeObservation, expected: Expectation): CheckResult {
  return judgeDevices(seen, expected) ?? (seen.work && judgeWork(seen.work, expected)) ?? judgeLimit(seen, expected);
}
