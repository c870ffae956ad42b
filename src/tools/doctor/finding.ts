/** `unknown` is for a check that could not be made, which must never pass for one that was. */
export type CheckStatus = 'ok' | 'warn' | 'fail' | 'unknown';

export interface CheckResult {
  status: CheckStatus;
  message: string;
  /** The fix is absent only when the status is `ok`. */
  fix?: string;
}

export interface Finding extends CheckResult {
  check: string;
}

export const ok = (message: string): CheckResult => ({ status: 'ok', message });
export const warn = (message: string, fix: string): CheckResult => ({ status: 'warn', message, fix });
export const fail = (message: string, fix: string): CheckResult => ({ status: 'fail', message, fix });
export const unknown = (message: string, fix: string): CheckResult => ({ status: 'unknown', message, fix });

/** Something that was looked for, or why it could not be. */
export type Fact<T> = { value: T } | { unread: string; fix: string };

class Unread extends Error {
  constructor(readonly checkResult: CheckResult) {
    super(checkResult.message);
  }
}

/** Inside a check: the fact's value. Without one the check ends as `unknown`. */
export function need<T>(fact: Fact<T>): T {
  if ('value' in fact) return fact.value;
  throw new Unread(unknown(`not checked: ${fact.unread}`, fact.fix));
}

/** For a fact that only adds detail. */
export const ifRead = <T>(fact: Fact<T>): T | undefined => ('value' in fact ? fact.value : undefined);

/** A check is a pure function. An empty list means that the check does not apply. */
export type DoctorCheck<Facts> = (facts: Facts) => CheckResult | CheckResult[];

export function runChecks<Facts>(checks: Readonly<Record<string, DoctorCheck<Facts>>>, facts: Facts): Finding[] {
  return Object.entries(checks).flatMap(([check, judge]) => {
    try {
      return [judge(facts)].flat().map((checkResult) => ({ check, ...checkResult }));
    } catch (error) {
      if (error instanceof Unread) return [{ check, ...error.checkResult }];
      throw error;
    }
  });
}
