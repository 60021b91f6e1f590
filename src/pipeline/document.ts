import { isAlias, isMap, isScalar, isSeq, LineCounter, type ParsedNode, parseDocument } from 'yaml';
import { BucketlineError, usageError } from '../common/errors.js';
import { readBytes, stat } from '../storage/files.js';
import { capabilitiesOf, displayPath } from '../storage/paths.js';

/** A scalar stays the text that was typed, as on a command line, so `007` and `1.10` lose nothing. */
export interface TextNode {
  kind: 'text';
  line: number;
  text: string;
  /** It has no quotes, so YAML may take it for a number, a boolean or null. */
  isPlain: boolean;
  isNull: boolean;
  /** The line on which a piece of it stands. */
  lineOf(piece: string): number;
}

export interface MapNode {
  kind: 'map';
  line: number;
  entries: Map<string, { line: number; value: Node }>;
}

export type Node = TextNode | MapNode | { kind: 'list'; line: number; items: Node[] };

export type ErrorAtLine = (line: number, message: string, remedy: string) => BucketlineError;

const MAX_BYTES = 2 ** 20;
const MAX_NODES = 100_000;
const MAX_DEPTH = 30;
const QUOTE_IT =
  'Put a value in quotes if it holds ": " or " #", starts with one of {[@*&!%, or has a variable inside [ ] or { }.';

export const errorAtLineIn =
  (file: string): ErrorAtLine =>
  (line, message, remedy) =>
    usageError(`${displayPath(file)}:${line}: ${message}`, remedy);

/** Gives a line to an error of the code that `run` shares. */
export function atLine<T>(errorAt: ErrorAtLine, line: number, check: () => T): T {
  try {
    return check();
  } catch (error) {
    throw error instanceof BucketlineError ? errorAt(line, error.message, error.remedy) : error;
  }
}

async function readFile(file: string): Promise<Uint8Array> {
  const entry = await stat(file);
  if (!entry) throw usageError(`Cannot read ${displayPath(file)}: there is no such file.`, 'Check the path.');
  // A server that sends no ranges has its files taken for pipes.
  if ((entry.kind !== 'file' && capabilitiesOf(file).canList) || entry.size > MAX_BYTES)
    throw usageError(`${displayPath(file)} is not a pipeline file.`, 'Give a YAML file of at most 1 MB.');
  return (await readBytes(file)) ?? new Uint8Array();
}

/** YAML is UTF-8 or UTF-16, and its first two bytes say which. */
function decode(bytes: Uint8Array, errorAt: ErrorAtLine): string {
  const [first, second] = bytes;
  const encoding = first === 0xff || second === 0 ? 'utf-16le' : first === 0xfe || first === 0 ? 'utf-16be' : 'utf-8';
  const text = new TextDecoder(encoding).decode(bytes).replace(/\r\n?/g, '\n');
  const at = text.search(/[\uFFFD\0]/);
  if (at >= 0)
    throw errorAt(text.slice(0, at).split('\n').length, 'this is not UTF-8 text.', 'Save the file as UTF-8.');
  return text;
}

/** The file as a tree in which everything knows its line, with aliases and `<<` filled in. */
export async function readDocument(file: string): Promise<Node> {
  const errorAt = errorAtLineIn(file);
  const source = decode(await readFile(file), errorAt);
  const lineCounter = new LineCounter();
  const document = parseDocument(source, { lineCounter, prettyErrors: false, merge: false, schema: 'core' });
  const lineAt = (offset: number): number => lineCounter.linePos(offset).line;

  const [fault] = [...document.errors, ...document.warnings.filter(({ code }) => code === 'TAG_RESOLVE_FAILED')];
  if (fault) {
    const line = lineAt(fault.pos[0]);
    if (fault.code === 'DUPLICATE_KEY') throw errorAt(line, 'this key is given twice.', 'Remove or rename one.');
    if (fault.code === 'MULTIPLE_DOCS') throw errorAt(line, 'a second document starts here.', 'Keep one in a file.');
    // Text that was copied from a web page has them.
    const hard = source.search(/(^ *|:)\u00a0/m);
    if (hard >= 0) throw errorAt(lineAt(hard), 'YAML takes no no-break space for a space.', 'Type an ordinary one.');
    const remedy = /INDENT/.test(fault.code) ? 'Indent with spaces, and keys of one level alike.' : QUOTE_IT;
    throw errorAt(line, `this is not valid YAML: ${fault.message.replace(/\.$/, '')}.`, remedy);
  }

  let count = 0;
  function convert(node: ParsedNode | null, near: number, depth: number): Node {
    const line = node ? lineAt(node.range[0]) : near;
    if (++count > MAX_NODES || depth > MAX_DEPTH)
      throw errorAt(line, 'aliases make this endless, or too large.', 'Write the value out.');
    if (isAlias(node)) {
      const target = node.resolve(document) as ParsedNode | undefined;
      if (!target) throw errorAt(line, `there is no anchor &${node.source} above.`, QUOTE_IT);
      return convert(target, line, depth + 1);
    }
    if (isSeq(node)) return { kind: 'list', line, items: node.items.map((item) => convert(item, line, depth + 1)) };
    if (!isMap(node)) {
      const [start = 0, end = 0] = node?.range ?? [];
      const lineOf = (piece: string): number => lineAt(start + Math.max(0, source.slice(start, end).indexOf(piece)));
      const isNull = !node || node.value === null;
      return { kind: 'text', line, text: node?.source ?? '', isPlain: node?.type === 'PLAIN', isNull, lineOf };
    }
    const entries: MapNode['entries'] = new Map();
    for (const { key, value: raw } of node.items) {
      if (!isScalar(key)) throw errorAt(line, 'YAML takes a value that starts with { for a map.', 'Put it in quotes.');
      const keyLine = lineAt(key.range[0]);
      const value = convert(raw, keyLine, depth + 1);
      if (key.source !== '<<') entries.set(key.source, { line: keyLine, value });
      for (const merged of key.source !== '<<' ? [] : value.kind === 'list' ? value.items : [value]) {
        if (merged.kind !== 'map')
          throw errorAt(keyLine, '<< takes a map.', 'Give the alias of one, as in <<: *common.');
        for (const [name, entry] of merged.entries) if (!entries.has(name)) entries.set(name, entry);
      }
    }
    return { kind: 'map', line, entries };
  }
  return convert(document.contents, 1, 0);
}
