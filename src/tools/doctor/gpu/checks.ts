import { formatSize, GiB } from '../../../model/size.js';
import { countOf } from '../../../model/words.js';
import { fail, ok, unknown, warn, type DoctorCheck, type CheckResult } from '../finding.js';
import { bytesEach, bytesToTime, TRIAL } from './plan.js';
import type { WorkloadExit } from './process.js';
import type { Trial } from './trial.js';

const REPORT_IT = 'please report this as a bug, with this report and any Xid lines of dmesg';
const FEWEST_HANDOVERS = 2;
/** A smaller difference between two times is noise. */
const SLOWER = 0.9;
/** On a fast GPU both times are so short that a delay of the host would decide. */
const NOISE_SECONDS = 0.05;

/** The driver may take or keep a little for itself meanwhile, such as page tables. */
const LEAST_SHARE_FREED = 0.9;
const WITHOUT_EVICTION = `give the daemon --no-swap-mapped-memory (in the chart, daemon.swapMappedMemory: false), and ${REPORT_IT}`;

const FIXES = {
  corrupt: `do not share this GPU; ${REPORT_IT}`,
  'out-of-memory': `see that nothing else began to use the GPU; if nothing did, ${REPORT_IT}`,
  error: REPORT_IT,
  late: `give it longer with --timeout; if it never ends, ${REPORT_IT}`,
  died: `if dmesg shows that RAM ran out, free some; if not, ${REPORT_IT}`,
};

function judgeEnding(who: string, ending: WorkloadExit): CheckResult[] {
  const said = ending.messages && `: ${ending.messages}`;
  if (ending.outcome === 'ok') return said ? [warn(`${who} finished, but said${said}`, REPORT_IT)] : [];
  const words = {
    corrupt: 'read back WRONG DATA',
    'out-of-memory': 'ran out of GPU memory',
    error: 'met a CUDA error',
    late: 'did not finish in time',
  };
  return [
    fail(`${who} ${ending.outcome === 'died' ? ending.how : words[ending.outcome]}${said}`, FIXES[ending.outcome]),
  ];
}

const perSecond = (rate: number): string => `${(rate / GiB).toFixed(1)} GiB/s`;
const allFinished = ({ together }: Trial): boolean => together.every(({ outcome }) => outcome === 'ok');
const notAfterFailure = unknown('not checked, since a process failed', 'fix that first');

function checkData(trial: Trial): CheckResult[] {
  const { gpu, together } = trial;
  const remarks = together.flatMap((ending, index) => judgeEnding(`process ${index + 1}`, ending));
  const sizes = `${together.length} processes of ${formatSize(bytesEach(gpu))} on a GPU of ${formatSize(gpu.memoryBytes)}`;
  return allFinished(trial) ? [ok(`${sizes} read back the right marker from every block`), ...remarks] : remarks;
}

function handoversIn({ turns }: Trial): number {
  return turns.filter((turn, index) => index > 0 && turn.tenant !== turns[index - 1]?.tenant).length;
}

function checkTurns(trial: Trial): CheckResult {
  if (!allFinished(trial)) return notAfterFailure;
  const { turns } = trial;
  if (turns.some(({ why }) => why === 'revoked'))
    return fail('a process did not give the lock back when asked', REPORT_IT);
  if (turns.some((turn, index) => turn.start < (turns[index - 1]?.end ?? 0))) {
    return fail('the processes held the lock together, though they do not fit', REPORT_IT);
  }
  const handovers = handoversIn(trial);
  if (handovers < FEWEST_HANDOVERS)
    return fail(`the processes did not take turns: ${countOf(handovers, 'handover')}`, REPORT_IT);
  return ok(`the lock changed hands ${handovers} times, and was never held by both`);
}

function ratesIn({ gpu, alone }: Trial): { faultBytesPerSecond: number; prefetchBytesPerSecond: number } | undefined {
  if (alone?.outcome !== 'ok' || !alone.paging) return undefined;
  const rate = (seconds: number): number => Math.round(bytesToTime(gpu) / seconds);
  return {
    faultBytesPerSecond: rate(alone.paging.faultSeconds),
    prefetchBytesPerSecond: rate(alone.paging.prefetchSeconds),
  };
}

function checkPaging(trial: Trial): CheckResult[] {
  if (!trial.alone) return [notAfterFailure];
  const remarks = judgeEnding('the process that times paging', trial.alone);
  const rates = ratesIn(trial);
  if (!rates) return remarks.length > 0 ? remarks : [fail('the test program gave no times', 'run "npm run build"')];
  const { faultBytesPerSecond: fault, prefetchBytesPerSecond: prefetch } = rates;
  const state = `${formatSize(bytesToTime(trial.gpu))} came in at ${perSecond(fault)} by faults, and ${perSecond(prefetch)} by prefetch`;
  const fix = 'prefetch gains nothing here; turn it off with "gpubaton ctl --no-prefetch"';
  const lostSeconds = bytesToTime(trial.gpu) * (1 / prefetch - 1 / fault);
  return [prefetch < fault * SLOWER && lostSeconds > NOISE_SECONDS ? warn(state, fix) : ok(state), ...remarks];
}

type EvictionFigures = Record<'evictedBytes' | 'evictBytesPerSecond' | 'restoreBytesPerSecond', number>;

/** Absent unless the memory left the GPU and came back right. */
function evictionIn({ eviction }: Trial): EvictionFigures | undefined {
  if (eviction?.ending.outcome !== 'ok' || typeof eviction.ending.eviction !== 'object') return undefined;
  const { bytes, restoreSeconds } = eviction.ending.eviction;
  if (eviction.evictSeconds === undefined || eviction.freedBytes < bytes * LEAST_SHARE_FREED) return undefined;
  return {
    evictedBytes: bytes,
    evictBytesPerSecond: Math.round(bytes / eviction.evictSeconds),
    restoreBytesPerSecond: Math.round(bytes / restoreSeconds),
  };
}

function checkEviction(trial: Trial): CheckResult[] {
  if (!trial.eviction) return [notAfterFailure];
  const { ending, freedBytes } = trial.eviction;
  const remarks = judgeEnding('the process whose cuMemCreate memory is evicted', ending);
  if (ending.outcome === 'late') return remarks;
  if (ending.outcome !== 'ok') return remarks.map((remark) => ({ ...remark, fix: WITHOUT_EVICTION }));
  if (!ending.eviction) return [fail('the test program gave no times', 'run "npm run build"')];
  if (ending.eviction === 'unsupported') {
    return [
      warn(
        'skipped: the GPU has no virtual memory management',
        'none is needed, since programs cannot use cuMemCreate on it',
      ),
    ];
  }
  const size = `${formatSize(ending.eviction.bytes)} of cuMemCreate memory`;
  const figures = evictionIn(trial);
  if (!figures) {
    const fix = `see that nothing else began to use the GPU; if nothing did, ${WITHOUT_EVICTION}`;
    return [
      fail(`${size} should have left the GPU, but free memory rose by ${formatSize(freedBytes)}`, fix),
      ...remarks,
    ];
  }
  const rates = `left the GPU at ${perSecond(figures.evictBytesPerSecond)} and came back at ${perSecond(figures.restoreBytesPerSecond)}`;
  return [ok(`${size} ${rates}; a captured graph ran on it, and every byte was right`), ...remarks];
}

export const TRIAL_CHECKS: Record<string, DoctorCheck<Trial>> = {
  data: checkData,
  turns: checkTurns,
  paging: checkPaging,
  eviction: checkEviction,
};

export function measurementsOf(trial: Trial): Record<string, number> {
  if (!allFinished(trial)) return {};
  return {
    bytesEach: bytesEach(trial.gpu),
    handovers: handoversIn(trial),
    kernelSeconds: (TRIAL.processes * TRIAL.steps * TRIAL.kernelMs) / 1000,
    elapsedSeconds: Math.max(...trial.together.map((ending) => ('seconds' in ending ? ending.seconds : 0))),
    ...ratesIn(trial),
    ...evictionIn(trial),
  };
}
