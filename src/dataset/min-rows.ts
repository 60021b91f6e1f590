import { failure } from '../common/errors.js';
import { formatCount, plural } from '../common/format.js';

/** An export that was cut short would replace a whole output, and with it the answers that the output holds. */
export function checkMinRows({ rows }: { rows: number }, { minRows = 0 }: { minRows?: number }): void {
  if (rows < minRows)
    throw failure(
      `The input has ${plural(rows, 'row')}, and --min-rows is ${formatCount(minRows)}.`,
      'Check the step that wrote it, or lower --min-rows. The output is unchanged.',
    );
}
