// The command as the Python driver starts it: `node attached.js <descriptor>`.
import { attach } from '../cluster/spark/attach.js';
import { BucketlineError } from '../common/errors.js';
import { printable } from '../common/printable.js';
import { EXIT_CODES } from './exit-codes.js';

/** How many words come before the flags, for the commands that can use Spark. */
const FLAGS_AT: Record<string, number | undefined> = { run: 2, enrich: 2, pipeline: 1 };

try {
  const { words, detach } = await attach(Number(process.argv[2]), (message) =>
    console.error(`warning: ${printable(message)}`),
  );
  const at = FLAGS_AT[words[0]];
  process.argv.splice(2, 1, ...(at ? words.toSpliced(at, 0, '--spark', 'session') : words));
  await import('./main.js').finally(detach);
} catch (error) {
  if (!(error instanceof BucketlineError)) throw error;
  process.stderr.write(printable(`error: ${error.message}\n${error.remedy}\n`), () =>
    process.exit(EXIT_CODES[error.code]),
  );
}
