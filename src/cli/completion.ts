import { Argument } from 'commander';
import { commandWithExamples, type DeclaredCommand } from './command.js';

const SHELLS = ['bash', 'zsh', 'fish'] as const;

export const completionCommand: DeclaredCommand = commandWithExamples(
  'completion',
  'print a script that completes commands and flags',
  [
    { comment: 'For bash', line: 'completion bash > ~/.local/share/bash-completion/completions/bucketline' },
    { comment: 'For zsh, into a folder of $fpath', line: 'completion zsh > ~/.zfunc/_bucketline' },
    { comment: 'For fish', line: 'completion fish > ~/.config/fish/completions/bucketline.fish' },
  ],
)
  .addArgument(new Argument('<shell>', 'the shell').choices(SHELLS))
  .action(async (shell: (typeof SHELLS)[number]) => {
    const { SCRIPTS } = await import('./completion-scripts.js');
    process.stdout.write(SCRIPTS[shell](completionCommand.parent as DeclaredCommand));
  });
