import { isAlias, isScalar, isSeq, visit } from 'yaml';
import type { Alias, Document, Node, ParsedNode, Scalar, YAMLMap } from 'yaml';
import { quote, type UserError } from '../model/user-error.js';
import { readPlainScalar } from './scalars.js';

/** Aliases of aliases grow exponentially. No object that the API server takes has this many values. */
const MAX_ALIASED_VALUES = 500_000;
const TYPED_TAG = /^tag:yaml\.org,2002:(?:int|float|bool|null)$/;
export const ODD_SPACE = /[^\S \t\n]/;

export function isRecord(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null && !Array.isArray(value);
}

function scalarValue({ source, type, tag }: Scalar.Parsed): unknown {
  if (tag === 'tag:yaml.org,2002:binary') return Buffer.from(source, 'base64').toString();
  return (tag === undefined ? type === 'PLAIN' : TYPED_TAG.test(tag)) ? readPlainScalar(source) : source;
}

function aliasTargets(document: Document.Parsed): Map<Alias, ParsedNode | undefined> {
  const anchors = new Map<string, ParsedNode>();
  const targets = new Map<Alias, ParsedNode | undefined>();
  visit(document, {
    Node(_key, node: Node) {
      if (isAlias(node)) targets.set(node, anchors.get(node.source));
      else if (node.anchor) anchors.set(node.anchor, node as ParsedNode);
    },
  });
  return targets;
}

/** The data of a document as kubectl sees it. Each alias is a copy, so a change in one place stays there. */
export function documentValue(
  document: Document.Parsed,
  errorAt: (offset: number, message: string) => UserError,
): unknown {
  const targets = aliasTargets(document);
  const expanding = new Set<Alias.Parsed>();
  let aliasedValues = 0;

  function fail(node: ParsedNode, message: string): never {
    throw errorAt(node.range[0], message);
  }

  function expand(alias: Alias.Parsed): unknown {
    const target = targets.get(alias);
    const name = quote(`*${alias.source}`);
    if (!target) fail(alias, `the alias ${name} has no anchor above it; add one, or put the text in quotes`);
    if (expanding.has(alias)) fail(alias, `the alias ${name} is inside its own anchor; move it out`);
    expanding.add(alias);
    const value = valueOf(target);
    expanding.delete(alias);
    return value;
  }

  function merged(key: ParsedNode, value: unknown): [string, unknown][] {
    const sources = [value].flat().reverse();
    if (!sources.every(isRecord)) fail(key, '"<<" merges only mappings; give it an alias of one, or a list of those');
    return sources.flatMap((source) => Object.entries(source));
  }

  function keyText(key: ParsedNode): string {
    const value = valueOf(key);
    if (typeof value === 'object') {
      fail(key, 'a key is missing or is not text; if this is a {{ template }}, render it first');
    }
    const text = (value as string | number | boolean).toString();
    if (isScalar(key) && key.type === 'PLAIN' && ODD_SPACE.test(text)) {
      fail(key, 'there is a no-break or other unusual space in this key or before it; use plain spaces');
    }
    return text;
  }

  /** Unlike in the specification, a merge also replaces the keys that stand above it. */
  function mapping({ items }: YAMLMap.Parsed): Record<string, unknown> {
    const seen = new Set<string>();
    const entries = items.flatMap(({ key, value }): [string, unknown][] => {
      if (isScalar(key) && key.type === 'PLAIN' && key.source === '<<') return merged(key, valueOf(value));
      const text = keyText(key);
      if (seen.has(text)) fail(key, `the key ${quote(text)} is given twice; remove one, or put "---" between objects`);
      seen.add(text);
      return [[text, valueOf(value)]];
    });
    return Object.fromEntries(entries);
  }

  function valueOf(node: ParsedNode | null): unknown {
    if (node === null) return null;
    const [outermost] = expanding;
    if (outermost && ++aliasedValues > MAX_ALIASED_VALUES) {
      fail(outermost, `aliases expand to more than ${MAX_ALIASED_VALUES} values; nest fewer of them`);
    }
    if (isAlias(node)) return expand(node);
    if (isScalar(node)) return scalarValue(node);
    return isSeq(node) ? node.items.map(valueOf) : mapping(node);
  }

  return valueOf(document.contents);
}
