// How much of a quota is used, and how many requests are refused, by the provider's own ledger.
import { join } from 'node:path';
import { bucketline, printHead, printRow, withFolder, withProvider, writeTexts } from './harness.mjs';

const TOKENS_A_SECOND = 20_000;

const shortTexts = (perSecond) => (seconds) => Array.from({ length: perSecond * seconds }, (_, row) => `text ${row}`);

function mixedTexts(seconds) {
  const texts = [];
  for (let tokens = 0, state = 1; tokens < TOKENS_A_SECOND * seconds; tokens += Math.ceil(texts.at(-1).length / 4)) {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    texts.push(`${texts.length} `.padEnd(5 + Math.floor((state / 2 ** 32) * 1996), 'word '));
  }
  return texts;
}

const paced = (provider, flags) =>
  [3, 20, 200].flatMap((rate) =>
    [50, 500].map((latency) => ({
      provider: `--rps ${rate} --latency ${latency}${provider}`,
      flags: `--batch-size 1${flags(rate)}`,
      texts: shortTexts(rate),
      target: { used: 0.95, throttled: 0.01 },
    })),
  );

// Finding a fixed window costs some four seconds once, which would be most of what a short run shows.
const unannounced = (provider, used, length = 1) =>
  [20, 200].map((rate) => ({
    provider: `--rps ${rate} --latency 100${provider}`,
    flags: '--batch-size 1',
    texts: shortTexts(rate * length),
    target: { used, throttled: 0.03 },
  }));

const CASES = [
  ...paced('', (rate) => ` --rate ${rate}/s`),
  ...paced(' --headers', () => ''),
  {
    provider: `--tps ${TOKENS_A_SECOND} --latency 100 --headers`,
    flags: '--batch-size 20',
    texts: mixedTexts,
    target: { used: 0.95, throttled: 0.02 },
  },
  ...unannounced('', 0.9),
  ...unannounced(' --window', 0.85, 2),
];

export async function quota({ seconds, only }) {
  printHead(['Provider', 'Flags', 'Seconds', 'Quota used', 'Refused', 'Paid twice', 'Target met']);
  for (const { provider, flags, texts, target } of CASES.filter((each) => each.provider.includes(only))) {
    const ledger = await withFolder((folder) =>
      withProvider(provider.split(' '), async ({ model, ledger }) => {
        const rows = texts(seconds);
        writeTexts(join(folder, 'in.parquet'), rows);
        await bucketline(folder, [
          'run',
          'embed',
          'in.parquet',
          '--text',
          'text',
          ...model,
          ...flags.split(' '),
          '-o',
          'out.parquet',
        ]);
        return { ...(await ledger()), rows: rows.length };
      }),
    );
    const { quotaUsed, throttledShare, repeats, inputs, rows } = ledger;
    const isMet = quotaUsed >= target.used && throttledShare <= target.throttled && repeats === 0 && inputs === rows;
    printRow(
      [
        `\`${provider}\``,
        `\`${flags}\``,
        ledger.seconds.toFixed(0),
        quotaUsed.toFixed(3),
        throttledShare.toFixed(3),
        repeats,
      ],
      isMet,
    );
  }
}
