import { bundleCommand } from './cluster-bundle.js';
import { createExample, emrCommands } from './cluster-emr.js';
import { sizeCommand, sizeExample } from './cluster-size.js';
import { commandWithExamples, type DeclaredCommand } from './command.js';

export const clusterCommand: DeclaredCommand = commandWithExamples('cluster', 'size, start and use a Spark cluster', [
  sizeExample,
  createExample,
]).helpCommand(false);

for (const command of [sizeCommand, bundleCommand, ...emrCommands]) clusterCommand.addCommand(command);
