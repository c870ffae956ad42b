import { Document, visit } from 'yaml';
import { readPlainScalar } from './scalars.js';

/** These characters are legal unescaped in YAML 1.2, but line breaks or errors to kubectl. */
const NEEDS_ESCAPE = /[\x7f-\x9f\u2028\u2029\ufeff\ufffe\uffff]/g;
/** Parsers disagree on blocks that start or end with white space, and on tabs outside quotes. */
const FRAGILE_SPACE = /^\s|\t|\s\n$/;

function needsQuotes(text: string): boolean {
  return readPlainScalar(text) !== text || text.search(NEEDS_ESCAPE) >= 0 || FRAGILE_SPACE.test(text);
}

function formatDocument(value: unknown): string {
  const document = new Document(value, { compat: 'yaml-1.1', aliasDuplicateObjects: false });
  visit(document, {
    Scalar(_key, node) {
      if (typeof node.value === 'string' && needsQuotes(node.value)) node.type = 'QUOTE_DOUBLE';
    },
  });
  return document
    .toString({ lineWidth: 0, doubleQuotedAsJSON: true })
    .replace(NEEDS_ESCAPE, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

/** YAML that means the same to kubectl as to a reader of YAML 1.1 or 1.2. */
export function formatDocuments(values: readonly unknown[]): string {
  return values.map(formatDocument).join('---\n');
}
