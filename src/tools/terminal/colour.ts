import { formatTable } from './table.js';

const CODES = { bold: 1, dim: 2, red: 31, green: 32, yellow: 33 };
export type Colour = keyof typeof CODES;

export interface ColouredRow {
  cells: string[];
  colour?: Colour;
}

export function takesColour({ isTTY }: { isTTY?: boolean }, env = process.env): boolean {
  return isTTY === true && !env.NO_COLOR && env.TERM !== 'dumb';
}

/** `formatTable`, with whole rows in colour if that is `wanted`. */
export function paintTable(heading: string[], rows: readonly ColouredRow[], wanted: boolean): string {
  const all: ColouredRow[] = [{ cells: heading, colour: 'bold' }, ...rows];
  const table = formatTable(all.map(({ cells }) => cells));
  if (!wanted) return table;
  const paint = (line: string, colour?: Colour): string => (colour ? `\x1b[${CODES[colour]}m${line}\x1b[0m` : line);
  return table
    .split('\n')
    .map((line, index) => paint(line, all[index]?.colour))
    .join('\n');
}
