import { writeFileSync } from 'node:fs';
import { expect, test } from 'vitest';
import { workdir } from '../helpers/workdir.js';

const COMPLETED = {
  'bucketline ins': 'inspect',
  'bucketline run em': 'embed',
  'bucketline run prompt in.csv --sch': '--schema',
  'bucketline cache prune --older': '--older-than',
  'bucketline merge in --format par': 'parquet',
  'bucketline inspect places.': 'places.csv',
};

/** Types a line and a tab into the shell, which then runs a function that prints the line's words. */
const typeInto = (shell) => `
zmodload zsh/zpty
zpty shell ${shell}
zpty -w shell 'PS1=; bucketline() { echo "got:$* :end"; }; echo "set""up"'
zpty -r shell seen '*setup*'
for line in "$@"; do zpty -w shell "$line"$'\\t'; zpty -r shell seen '*got:[a-z]*:end*'; echo "\${\${seen##*got:}%%:end*}"; done
zpty -d shell`;

test.each(['bash', 'zsh', 'fish'])('%s completes commands, flags, choices and files', async (shell) => {
  const work = workdir();
  writeFileSync(work.path('places.csv'), '');
  writeFileSync(work.path('script'), (await work.ok(`completion ${shell}`)).stdout);
  writeFileSync(
    work.path('.zshrc'),
    "autoload compinit; compinit -u; zstyle ':completion:*' insert-tab false; source script",
  );
  const lines = Object.keys(COMPLETED);
  const programs = {
    bash: ['zsh', '-fc', typeInto('bash --rcfile script -i'), '-'],
    zsh: ['zsh', '-fc', typeInto('env ZDOTDIR=. zsh -d -i'), '-'],
    fish: ['fish', '-Nc', 'source script; for line in $argv; complete -C $line | cut -f1 | paste -sd,; end'],
  };
  const shown = await work.exec([...programs[shell], ...lines]);
  const lastWords = shown
    .trim()
    .split('\n')
    .map((line) => line.trim().split(' ').at(-1));
  expect(lastWords).toEqual(Object.values(COMPLETED));
});
