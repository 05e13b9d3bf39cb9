import { ConfigError } from '../../config/diagnostics.ts';
import type { FileSource } from '../../config/files.ts';
import { Scope } from '../../config/scope.ts';
import type { RuntimeCommand } from '../../core/commands/command.ts';
import { describeSample } from '../cast.ts';
import { compileProcessAssignment } from './keywords.ts';

const NO_FILES: FileSource = () => ({ kind: 'missing', reason: 'a command cannot load files' });
const NO_NAME = 'Missing process-wide variable identifier.';

export const variableCommands: readonly RuntimeCommand[] = [
  {
    name: 'get var',
    args: '<name>',
    doc: 'Shows the type and value of a `proc` variable.',
    level: 'operator',
    run(args, { master }) {
      const name = args.optional();
      const value = master.processVariables.values.get(name ?? '');
      if (value === undefined) throw new ConfigError(name === undefined ? NO_NAME : 'Variable not found.');
      const { type, text } = describeSample(value);
      return `${name}: type=${type} value=<${text}>\n`;
    },
  },
  {
    name: 'set var',
    args: '<name> [expr|fmt] <expression>|<format>',
    doc: 'Sets a `proc` variable in every worker.',
    level: 'operator',
    async run(args, { master }) {
      const name = args.optional();
      if (name === undefined) throw new ConfigError(NO_NAME);
      if (args.done) throw new ConfigError("Missing either 'expr', 'fmt' or expression.");
      const kind = args.peek(1) === undefined ? 'expr' : args.oneOf(['expr', 'fmt']);
      const scope = new Scope(
        master.config.language,
        master.config,
        NO_FILES,
        { kind: 'global', text: '', file: 'CLI', line: 0 },
        false,
      );
      master.samples.run(compileProcessAssignment(args, kind, scope, name));
      await master.samples.change();
      return '';
    },
  },
];
