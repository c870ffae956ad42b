import { countOf } from '../../model/words.js';
import { printable } from '../../model/printable.js';
import type { Finding, CheckStatus } from './finding.js';

export interface DoctorReport {
  /** The version of the report's format. */
  version: 1;
  subject: 'cluster' | 'host' | 'gpu';
  /** The worst of the findings. */
  result: CheckStatus;
  about: Record<string, string>;
  /** `mend` is the first release's name for `fix`, which scripts may read. */
  findings: (Finding & { mend?: string })[];
  measurements?: Record<string, number>;
}

const WORST_FIRST: readonly CheckStatus[] = ['fail', 'unknown', 'warn', 'ok'];
/** Exit code 1 is left for a command that cannot start. */
export const EXIT_CODES: Record<CheckStatus, number> = { ok: 0, warn: 0, fail: 2, unknown: 3 };
const COLOURS: Record<CheckStatus, number> = { ok: 32, warn: 33, fail: 31, unknown: 36 };
const STATUS_WIDTH = 'unknown'.length;

export function toReport(
  subject: DoctorReport['subject'],
  about: DoctorReport['about'],
  findings: Finding[],
): DoctorReport {
  const result = WORST_FIRST.find((status) => findings.some((each) => each.status === status)) ?? 'unknown';
  return { version: 1, subject, result, about, findings: findings.map((each) => ({ ...each, mend: each.fix })) };
}

function summaryOf(findings: readonly Finding[]): string {
  const count = (status: CheckStatus): number => findings.filter((each) => each.status === status).length;
  return `${count('ok')} passed, ${countOf(count('warn'), 'warning')}, ${count('fail')} failed, ${count('unknown')} not checked`;
}

const oneLine = (text: string): string => printable(text.replace(/\s*\n\s*/g, ' '));

export function formatReport({ about, findings }: DoctorReport, colour: boolean): string {
  const width = Math.max(0, ...findings.map(({ check }) => check.length));
  const lines = findings.flatMap(({ status, check, message, fix }) => {
    const word = status.padEnd(STATUS_WIDTH);
    const first = `${colour ? `\x1b[${COLOURS[status]}m${word}\x1b[0m` : word}  ${check.padEnd(width)}  ${oneLine(message)}`;
    return fix === undefined ? [first] : [first, `${' '.repeat(STATUS_WIDTH + width + 4)}fix: ${oneLine(fix)}`];
  });
  const heading = Object.entries(about).map(([key, value]) => `${key}: ${oneLine(value)}`);
  return [...heading, '', ...lines, '', summaryOf(findings), ''].join('\n');
}
