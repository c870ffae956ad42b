/** A row of numbers for each node, all in one array, so that a pass over thousands of nodes follows no pointers. */
export class NodeRows {
  /** Replaced as it grows, so read it after `startOf`. */
  cells: Float64Array;
  private readonly starts = new Map<string, number>();
  private readonly unused: number[] = [];
  private end: number;

  /** `rowOf` gives up to `width` numbers, none of them NaN, or nothing for a node that is not known. */
  constructor(
    private readonly width: number,
    private readonly rowOf: (node: string) => readonly number[] | undefined,
  ) {
    this.cells = new Float64Array(width);
    this.end = width;
  }

  /** Where the node's row begins. Unknown nodes share a row of zeros, so made-up names take no memory. */
  startOf(node: string): number {
    const known = this.starts.get(node);
    if (known !== undefined && !Number.isNaN(this.cells[known])) return known;
    const row = this.rowOf(node);
    if (!row) {
      this.remove(node);
      return 0;
    }
    const start = known ?? this.unused.pop() ?? this.grow();
    this.starts.set(node, start);
    this.cells.set(row, start);
    return start;
  }

  invalidate(node: string): void {
    const start = this.starts.get(node);
    if (start !== undefined) this.cells[start] = NaN;
  }

  remove(node: string): void {
    const start = this.starts.get(node);
    if (start !== undefined) this.unused.push(start);
    this.starts.delete(node);
  }

  private grow(): number {
    const start = this.end;
    this.end += this.width;
    if (this.end > this.cells.length) {
      const old = this.cells;
      this.cells = new Float64Array(2 * old.length);
      this.cells.set(old);
    }
    return start;
  }
}
