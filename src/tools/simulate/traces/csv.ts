import { CsvError, parse } from 'csv-parse/sync';
import { DECIMAL } from '../../../model/decimal.js';
import { quote, UserError } from '../../../model/user-error.js';

const DELIMITERS = [',', ';', '\t', '|'];
/** How far down the header is looked for, past titles and comments. */
const MAX_LINES_ABOVE = 20;
/** The space tells it from a spreadsheet's #DIV/0! in the first column. */
const COMMENT = /^#+(?:\s|$)/;
const NUMBER = new RegExp(String.raw`^\+?${DECIMAL}(?:e[-+]?\d+)?$`, 'i');

export interface Table {
  file: string;
  columns: readonly string[];
  /** Calls `visit` for each row, with a view that is good only during the call. */
  forEach(visit: (row: Row) => void): void;
}

export class Row {
  constructor(
    private readonly table: Pick<Table, 'file' | 'columns'>,
    readonly line: number,
    private readonly cells: readonly string[],
  ) {}

  fault(message: string): UserError {
    return new UserError(`${this.table.file}:${this.line}: ${message}`);
  }

  optional(column: string): string {
    return this.cells[this.table.columns.indexOf(column)]?.trim() ?? '';
  }

  text(column: string): string {
    const text = this.optional(column);
    if (text === '') throw this.fault(`${column} is empty; fill it in, or remove the row`);
    return text;
  }

  number(column: string, most = Number.MAX_SAFE_INTEGER): number {
    const text = this.text(column);
    if (!NUMBER.test(text)) {
      throw this.fault(`${column} is ${quote(text)}; write a number of 0 or more, such as 1200 or 12.5, with no unit`);
    }
    if (Number(text) > most) throw this.fault(`${column} is ${text}; write at most ${most}`);
    return Number(text);
  }

  whole(column: string, most?: number): number {
    const value = this.number(column, most);
    // In much of the world 12.000 is twelve thousand.
    if (Number.isInteger(value) && !/^[1-9]\d{0,2}\.\d{3}$/.test(this.text(column))) return value;
    throw this.fault(`${column} is ${quote(this.text(column))}; write a whole number, in digits only`);
  }
}

const columnName = (cell: string): string =>
  cell
    .replaceAll('"', '')
    .trim()
    .toLowerCase()
    .replace(/[\s-]+/g, '_');

function visitRows(
  table: Pick<Table, 'file' | 'columns'>,
  lines: readonly string[],
  { header, delimiter }: { header: number; delimiter: string },
  visit: (row: Row) => void,
): void {
  const { file, columns } = table;
  for (let index = header + 1; index < lines.length; index++) {
    const line = lines[index] ?? '';
    // Joined files repeat their header.
    if (COMMENT.test(line) || line === lines[header]) continue;
    const cells = line.includes('"') ? quotedCells(line, delimiter, `${file}:${index + 1}`) : line.split(delimiter);
    if (cells.every((cell) => cell.trim() === '')) continue;
    const row = new Row(table, index + 1, cells);
    if (cells.some((cell, at) => at >= columns.length && cell.trim() !== '')) {
      throw row.fault(
        `the row has ${cells.length} fields and the header ${columns.length}; remove the stray ${quote(delimiter)}`,
      );
    }
    visit(row);
  }
}

function quotedCells(line: string, delimiter: string, place: string): string[] {
  try {
    return parse(line, { delimiter, trim: true })[0] ?? [];
  } catch (error) {
    if (!(error instanceof CsvError)) throw error;
    throw new UserError(`${place}: a quotation mark is out of place; quote whole fields, each on one line`);
  }
}

/** The table under the first line that `isHeader` accepts, whatever its delimiter. Nothing if there is no such line. */
export function findTable(
  file: string,
  text: string,
  isHeader: (columns: string[]) => boolean,
): (Table & { line: number }) | undefined {
  const lines = text.split('\n');
  for (const [header, line] of lines.slice(0, MAX_LINES_ABOVE).entries()) {
    for (const delimiter of DELIMITERS) {
      const columns = line.split(delimiter).map(columnName);
      if (!isHeader(columns)) continue;
      const twice = columns.find((column, index) => column !== '' && columns.indexOf(column) < index);
      if (twice) throw new UserError(`${file}:${header + 1}: the column ${quote(twice)} appears twice; remove one`);
      const forEach: Table['forEach'] = (visit) => visitRows({ file, columns }, lines, { header, delimiter }, visit);
      return { file, columns, line: header + 1, forEach };
    }
  }
  return undefined;
}
