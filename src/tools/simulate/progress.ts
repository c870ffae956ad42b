/** Is told the share of the work that is done, from 0 to 1. */
export type Progress = (done: number) => void;

/** The progress of one of `count` equal parts. */
export const partOf =
  (progress: Progress, index: number, count: number): Progress =>
  (done) =>
    progress((index + done) / count);
