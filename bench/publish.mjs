// Puts results into the first table of docs/performance.md, and draws the README's chart from that table.
import { readFileSync, writeFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

const [PAGE, CHART] = ['performance.md', 'speed.svg'].map((name) =>
  fileURLToPath(new URL(`../docs/${name}`, import.meta.url)),
);

/** The first words of the works that the chart shows. */
const CHARTED = [
  '200k embeddings of 768',
  '100k GET',
  '33,760 texts, local model, as installed',
  '`bucketize` 5M mixed rows, 10,000',
  '`merge` 200k',
];
const [WIDTH, LABEL_WIDTH, BAR_WIDTH, LINE] = [720, 170, 420, 20];
const COLORS = { ours: '#1f6feb', theirs: '#afb8c1', text: '#1f2328' };

const cellsOf = (row) =>
  row
    .split('|')
    .slice(1, -1)
    .map((cell) => cell.trim());
const workOf = (row) => cellsOf(row)[0].replace(/ [†‡]/g, '');
const keyOf = (row) => `${workOf(row)}|${cellsOf(row)[2]}`;

function splitPage(page) {
  const [, before, rows, after] = /^(.*?\n\|---[^\n]*\n)((?:\|[^\n]*\n)+)(.*)$/s.exec(page);
  return { before, rows: rows.trimEnd().split('\n'), after };
}

/** For each work, a bar for us and for each peer. Each work has its own scale. */
export function drawChart(page) {
  const timed = splitPage(page).rows.filter((row) => / s, /.test(cellsOf(row)[1]));
  const shapes = [];
  let y = 8;
  const text = (x, words, style = '') => shapes.push(`<text x="${x}" y="${y + 14}"${style}>${words}</text>`);
  for (const start of CHARTED) {
    const rows = timed.filter((row) => workOf(row).startsWith(start));
    const bars = [['bucketline', cellsOf(rows[0])[1]], ...rows.map((row) => cellsOf(row).slice(2, 4))].map(
      ([name, figures]) => ({ name, figures: figures.split(', '), seconds: Number.parseFloat(figures) }),
    );
    const longest = Math.max(...bars.map(({ seconds }) => seconds));
    text(12, workOf(rows[0]).replaceAll('`', ''), ' font-weight="600"');
    for (const { name, figures, seconds } of bars.toSorted((a, b) => a.seconds - b.seconds)) {
      y += LINE;
      const length = Math.round((BAR_WIDTH * seconds) / longest);
      const fill = COLORS[name === 'bucketline' ? 'ours' : 'theirs'];
      text(LABEL_WIDTH - 8, name, ' text-anchor="end"');
      shapes.push(`<rect x="${LABEL_WIDTH}" y="${y + 2}" width="${length}" height="${LINE - 4}" fill="${fill}"/>`);
      text(LABEL_WIDTH + length + 6, `${figures[0]}, ${figures[2]}`);
    }
    y += 1.6 * LINE;
  }
  text(12, 'Time and peak memory on two cores; shorter is better. Bare undici reads no table and keeps nothing.');
  return [
    `<svg xmlns="http://www.w3.org/2000/svg" width="${WIDTH}" height="${y + 28}" font-family="sans-serif" font-size="13" fill="${COLORS.text}">`,
    '<title>The time that bucketline and its peers take</title>',
    '<rect width="100%" height="100%" fill="#fff"/>',
    ...shapes,
    '</svg>\n',
  ].join('\n');
}

/** A row replaces the one of the same work and peer, or else follows the row that came before it. */
export function publish(results, isSingleRun) {
  const { before, rows, after } = splitPage(readFileSync(PAGE, 'utf8'));
  let at = rows.length - 1;
  for (const result of results) {
    const known = rows.findIndex((row) => keyOf(row) === keyOf(result));
    at = known < 0 ? at + 1 : known;
    rows.splice(at, known < 0 ? 0 : 1, isSingleRun ? result.replace(' | ', ' † | ') : result);
  }
  const page = `${before}${rows.join('\n')}\n${after}`;
  writeFileSync(PAGE, page);
  writeFileSync(CHART, drawChart(page));
}
