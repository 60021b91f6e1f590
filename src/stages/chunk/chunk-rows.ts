import { setImmediate } from 'node:timers/promises';
import { throwIfStopped } from '../../common/errors.js';
import { formatCount } from '../../common/format.js';
import type { Hooks } from '../../common/hooks.js';
import type { Row } from '../../engine/plugin.js';
import { UNKNOWN_MODEL } from '../../plugins/text-model.js';
import { type Batch, type BatchSpan, joinSpans, selectColumns, sideBySide } from '../../table/batch.js';
import { nameOf } from '../../table/columns.js';
import { WINDOW_BYTES } from '../../table/limits.js';
import { rowSizes } from '../../table/row-sizes.js';
import { batchFromValues } from '../../table/shred.js';
import { columnReader, rowReader } from '../../table/values.js';
import type { ChunkPlan, ChunkSettings } from './plan.js';
import { type SplitSettings, splitText } from './split-text.js';

/** The text of a piece, its number, and its start and end in code points. */
type Piece = [string | null, number, number | null, number | null];

/** A template that fills the window alone leaves no size at which pieces fit. They keep this one, and are counted as cut. */
const MIN_ROOM = 8;
const MAX_BATCH_ROWS = 2048;

/** Turns positions in UTF-16 units, given in rising order, into code points. */
function codePointCounter(text: string): (position: number) => number {
  const pairs = text.matchAll(/[\uD800-\uDBFF][\uDC00-\uDFFF]/g);
  let [next, passed] = [pairs.next().value?.index ?? Infinity, 0];
  return (position) => {
    for (; next < position; passed++) next = pairs.next().value?.index ?? Infinity;
    return position - passed;
  };
}

function* piecesOf(text: string | null, settings: () => SplitSettings): Generator<Piece> {
  if (text === null) return yield [null, 0, null, null];
  const [startAt, endAt] = [codePointCounter(text), codePointCounter(text)];
  let number = 0;
  for (const { start, end } of splitText(text, settings()))
    yield [text.slice(start, end), number++, startAt(start), endAt(end)];
  if (number === 0) yield [text, 0, 0, text.length];
}

/** Resolves to a function from a row, which is read only if a template needs it, to the limits of its pieces. */
async function loadLimits(
  { chunkSize, chunkOverlap = 0, chunkModel }: ChunkSettings,
  [text, ...numbers]: readonly string[],
  { onWarning }: Hooks,
): Promise<(row: () => Row) => SplitSettings> {
  const model = chunkModel ?? UNKNOWN_MODEL;
  const { count, window = Infinity, added = 0 } = await model.loadTokenizer();
  if (chunkSize !== undefined && chunkSize > window)
    onWarning?.(`--chunk-size is more than the model takes, so pieces have at most ${formatCount(window)} tokens.`);
  const wanted = Math.min(chunkSize ?? Math.max(model.pieceTokens, 2 * chunkOverlap), window);
  const within = (size: number): SplitSettings => ({
    size,
    overlap: size < wanted || chunkOverlap >= size ? Math.min(chunkOverlap, size >> 1) : chunkOverlap,
    count,
  });
  const { textOf } = model;
  if (!textOf || window === Infinity) return () => within(wanted);

  // As long as these numbers can get.
  const longest = Object.fromEntries(numbers.map((name) => [name, 2 ** 31 - 1]));
  return (read) => {
    const row = { ...read(), ...longest };
    const filled = (piece: string): string => textOf({ ...row, [text]: piece });
    const room = window - added - (count(filled('x')) - 1);
    if (room < MIN_ROOM) return within(wanted);
    const fits = (piece: string): boolean => {
      const whole = filled(piece);
      return whole === piece || count(whole) <= window - added;
    };
    return { ...within(Math.min(wanted, room)), fits };
  };
}

/**
 * Gives a row for each piece of each row. `from` and `to` are the positions in the plan's schema of the columns that come
 * and that go.
 */
export async function* chunkRows(
  batches: AsyncIterable<Batch>,
  { schema, made }: ChunkPlan,
  { from, to }: Record<'from' | 'to', readonly number[]>,
  settings: ChunkSettings,
  hooks: Hooks,
): AsyncGenerator<Batch> {
  const madeColumns = made.map((position) => schema.columns[position]);
  const limitsFor = await loadLimits(settings, madeColumns.map(nameOf), hooks);
  const copied = from.filter((position) => !made.includes(position));
  const order = to.map((position) => [...made, ...copied].indexOf(position));
  const inTemplate = copied.filter((position) => settings.chunkModel?.reads.includes(nameOf(schema.columns[position])));

  for await (const batch of batches) {
    const pick = (positions: readonly number[]): Batch =>
      selectColumns(
        batch,
        positions.map((position) => from.indexOf(position)),
      );
    const [others, rowAt] = [pick(copied), rowReader(pick(inTemplate))];
    const textAt = columnReader(batch, from.indexOf(made[0]));
    const sizes = rowSizes(others.leaves.flat(), batch.rows);
    let [pieces, spans, bytes]: [Piece[], BatchSpan[], number] = [[], [], 0];
    const take = (): Batch => {
      const values = made.map((_, column) => pieces.map((piece) => piece[column]));
      const rows = sideBySide(batchFromValues(madeColumns, values), joinSpans(spans));
      [pieces, spans, bytes] = [[], [], 0];
      return selectColumns(rows, order);
    };
    for (let row = 0; row < batch.rows; row++) {
      for (const piece of piecesOf(textAt(row) as string | null, () => limitsFor(() => rowAt(row)))) {
        pieces.push(piece);
        spans.push({ batch: others, from: row, to: row + 1 });
        bytes += sizes[row] + (piece[0]?.length ?? 0);
        if (pieces.length < MAX_BATCH_ROWS && bytes < WINDOW_BYTES / 8) continue;
        yield take();
        // So that a signal is seen.
        await setImmediate();
        throwIfStopped(hooks.signal);
      }
    }
    if (pieces.length > 0) yield take();
  }
}
