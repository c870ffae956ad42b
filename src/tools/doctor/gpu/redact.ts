import { basename } from 'node:path';
import type { DoctorReport } from '../report.js';

const UUID = /[\da-f]{8}(?:-[\da-f]{4}){3}-[\da-f]{12}/gi;
/** A path is matched to the end of its last part, so that a directory with a space in its name goes whole. */
const PATH = /(?<![\w>./])\/(?:[^/\n:;,"'()]*[^\s/:;,"'()]\/)*[^\s/:;,"'()]+/g;
const SYSTEM_PATH = /^\/(?:usr\/(?:local\/(?:nvidia|cuda[\d.-]*)\/|lib)|lib|dev\/|proc\/|run\/nvidia\/)/;

/**
 * A report is made of figures and our own words, and never asks for the names of the host, users or other processes.
 * What remains is the UUIDs and paths in the messages of the loader, the driver and the library.
 */
export function redact(text: string, packageRoot: string): string {
  return text
    .replaceAll(packageRoot.replace(/\/?$/, '/'), '<gpubaton>/')
    .replace(UUID, '<uuid>')
    .replace(PATH, (path) => (SYSTEM_PATH.test(path) ? path : `<dir>/${basename(path)}`));
}

export function redactReport(report: DoctorReport, packageRoot: string): DoctorReport {
  const clean = (_key: string, value: unknown): unknown =>
    typeof value === 'string' ? redact(value, packageRoot) : value;
  return JSON.parse(JSON.stringify(report, clean)) as DoctorReport;
}
