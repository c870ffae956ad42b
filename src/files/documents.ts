import { isMap, isNode, isScalar, isSeq, LineCounter, parseAllDocuments, type Document, type YAMLError } from 'yaml';
import { UserError } from '../model/user-error.js';
import { nameOf, readText } from './text.js';
import { documentValue, ODD_SPACE } from './values.js';

export type Path = readonly PropertyKey[];

export interface SourceDocument {
  value: unknown;
  /** `file:line` of a part of the value. For a part that is not there, of the nearest one that holds it. */
  locate: (path?: Path) => string;
}

const SYNTAX_ERRORS: Partial<Record<YAMLError['code'], string>> = {
  TAB_AS_INDENT: 'a tab is used to indent; use spaces',
  BLOCK_AS_IMPLICIT_KEY: 'a key is out of place; check the indentation here and below, and quote text that has ": "',
};

/** Text pasted from a web page fails in ways that the parser's own words do not explain. */
function explainSyntaxError({ code, message }: YAMLError, line = ''): string {
  if (line.startsWith('```')) return 'this is a Markdown code fence; remove it and the one that closes it';
  if (ODD_SPACE.test(line)) return 'there is a no-break or other unusual space in this line; use plain spaces';
  return SYNTAX_ERRORS[code] ?? `not valid YAML or JSON: ${message}`;
}

function offsetOf(document: Document.Parsed, path: Path): number {
  let node: unknown = document.contents;
  let offset = document.contents?.range[0] ?? 0;
  for (const step of path) {
    const pair = isMap(node) ? node.items.find(({ key }) => isScalar(key) && key.source === step) : undefined;
    const found = isSeq(node) ? node.get(step, true) : pair?.key;
    if (!isNode(found)) break;
    offset = found.range?.[0] ?? offset;
    node = pair ? pair.value : found;
  }
  return offset;
}

/** The documents of a YAML or JSON file, without the empty ones. `-` is standard input. */
export async function readDocuments(path: string): Promise<SourceDocument[]> {
  const lineCounter = new LineCounter();
  const options = { schema: 'failsafe', uniqueKeys: false, prettyErrors: false, lineCounter };
  const place = (offset: number): string => `${nameOf(path)}:${lineCounter.linePos(offset).line}`;
  const errorAt = (offset: number, message: string): UserError => new UserError(`${place(offset)}: ${message}`);

  const text = await readText(path);
  const lineAt = (offset: number): string | undefined => text.split('\n')[lineCounter.linePos(offset).line - 1];

  return parseAllDocuments(text, options).flatMap((document): SourceDocument[] => {
    const [error] = document.errors;
    if (error) throw errorAt(error.pos[0], explainSyntaxError(error, lineAt(error.pos[0])));
    const value = documentValue(document, errorAt);
    return value === null ? [] : [{ value, locate: (part = []) => place(offsetOf(document, part)) }];
  });
}
