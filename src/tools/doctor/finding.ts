/** `unknown` is for a check that could not be made, which must never pass for one that was. */
export type Status = 'ok' | 'warn' | 'fail' | 'unknown';

export interface Verdict {
  status: Status;
  message: string;
  /** Set unless all is well. */
  fix?: string;
}

export interface Finding extends Verdict {
  check: string;
}

export const ok = (message: string): Verdict => ({ status: 'ok', message });
export const warn = (message: string, fix: string): Verdict => ({ status: 'warn', message, fix });
export const fail = (message: string, fix: string): Verdict => ({ status: 'fail', message, fix });
export const unknown = (message: string, fix: string): Verdict => ({ status: 'unknown', message, fix });

/** Something that was looked for, or why it could not be. */
export type Fact<T> = { value: T } | { unread: string; fix: string };

class Unread extends Error {
  constructor(readonly verdict: Verdict) {
    super(verdict.message);
  }
}

/** Inside a check: the fact's value. Without one the check ends as `unknown`. */
export function need<T>(fact: Fact<T>): T {
  if ('value' in fact) return fact.value;
  throw new Unread(unknown(`not checked: ${fact.unread}`, fact.fix));
}

/** For a fact that only adds detail. */
export const ifRead = <T>(fact: Fact<T>): T | undefined => ('value' in fact ? fact.value : undefined);

/** Pure. An empty list means that the check does not apply. */
export type Check<Facts> = (facts: Facts) => Verdict | Verdict[];

export function runChecks<Facts>(checks: Readonly<Record<string, Check<Facts>>>, facts: Facts): Finding[] {
  return Object.entries(checks).flatMap(([check, judge]) => {
    try {
      return [judge(facts)].flat().map((verdict) => ({ check, ...verdict }));
    } catch (error) {
      if (error instanceof Unread) return [{ check, ...error.verdict }];
      throw error;
    }
  });
}
