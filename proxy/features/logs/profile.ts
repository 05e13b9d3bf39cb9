import type { Config } from '../../config/config.ts';
import { ConfigError } from '../../config/diagnostics.ts';
import type { SectionType } from '../../config/keywords.ts';
import type { Scope } from '../../config/scope.ts';
import { parseName } from '../../config/values.ts';
import type { Stream } from '../../core/stream.ts';
import { compileFormat, type Template } from '../../expressions/format/format.ts';
import type { Format } from '../../expressions/sample.ts';
import { compileLines } from './line.ts';
import { type Step, STEP_ORIGINS } from './settings.ts';

/** One `on` line. */
interface Override {
  drops: boolean;
  format: Template | null;
  structuredData: Format | null;
}

export interface Profile {
  name: string;
  tag: string | null;
  overrides: Map<Step | 'any', Override>;
}

const STEPS = [...(Object.keys(STEP_ORIGINS) as Step[]), 'any'] as const;

export const profileSection: SectionType<Profile> = {
  name: 'log-profile',
  args: '<name>',
  doc: 'Formats for the `log` lines that name it with `profile`, in place of those of the frontend.',
  open: (args) => ({ name: parseName(args.next('a name')), tag: null, overrides: new Map() }),
  nameOf: ({ name }) => name,
  keywords: [
    {
      name: 'log-tag',
      args: '<tag>',
      doc: 'The program name in syslog headers.',
      parse: (profile, args) => void (profile.tag = args.next('a tag')),
    },
    {
      name: 'on',
      args: `${STEPS.join('|')} [drop] [format <format>] [sd <format>]`,
      doc: 'Changes, or leaves out, the line of one step; `any` stands for the steps that have no `on` line.',
      parse({ overrides }, args, scope) {
        const step = args.oneOf(STEPS);
        const override = overrides.get(step) ?? { drops: false, format: null, structuredData: null };
        overrides.set(step, override);
        scope.phase = 'log';
        do {
          const word = args.oneOf(['drop', 'format', 'sd']);
          override.drops = word === 'drop';
          if (word === 'format') override.format = compileLines(args.next('a format'), scope);
          if (word === 'sd') override.structuredData = compileFormat(args.next('a format'), scope, 'log');
        } while (!args.done);
      },
    },
  ],
};

/** By name, since the `global` section is compiled before the profiles. */
export function findProfile(config: Config, name: string | null): Profile | undefined {
  return name === null ? undefined : config.sections(profileSection).get(name);
}

export function overrideFor({ config }: Stream, profile: string | null, step: Step): Override | undefined {
  const overrides = findProfile(config, profile)?.overrides;
  return overrides?.get(step) ?? overrides?.get('any');
}

export function referToProfile(name: string, scope: Scope): string {
  scope.link((config) => {
    if (!findProfile(config, name)) throw new ConfigError(`there is no log-profile section named '${name}'`);
  });
  return name;
}
