import { ConfigError } from '../../config/diagnostics.ts';
import type { ProxyKeyword } from '../../config/keywords.ts';
import type { RuntimeCommand } from '../../core/commands/command.ts';
import { prependRule, Verdict } from '../../core/rule.ts';
import type { Stream } from '../../core/stream.ts';
import { requireCondition } from '../../expressions/compile.ts';
import { findBackend } from './operations.ts';
import { settingRow } from './rows.ts';
import { claimOf } from './stream-claim.ts';
import { PUBLISH } from './topics.ts';

export const PUBLISHING_KEYWORDS: readonly ProxyKeyword[] = [
  settingRow('be-unpublished', '', 'b', 'Makes routing rules pass over the backend until `publish backend`.', () => ({
    published: false,
  })),
  {
    name: 'force-be-switch',
    args: 'if|unless <condition>',
    where: 'f',
    doc: 'Lets these streams be routed to an unpublished backend, as to try it out.',
    parse(proxy, args, scope) {
      scope.phase = 'switching';
      const condition = requireCondition(args, scope);
      const action = (stream: Stream): Verdict => {
        claimOf(stream).forcesSwitch = true;
        return Verdict.Next;
      };
      prependRule(proxy, 'switching', { condition, action, place: scope.place });
    },
  },
];

function command(name: string, published: boolean, doc: string): RuntimeCommand {
  return {
    name: `${name} backend`,
    args: '<backend>',
    doc,
    level: 'operator',
    severity: 'info',
    async run(args, { master }) {
      const backend = findBackend(master, args.optional() ?? '');
      if (backend.config.disabled) throw new ConfigError('No effect on a disabled backend.');
      backend.published = published;
      await master.workers.gather(PUBLISH, { backend: backend.name, published });
      return `Backend ${name}ed.\n`;
    },
  };
}

export const PUBLISHING_COMMANDS: readonly RuntimeCommand[] = [
  command('publish', true, 'Lets routing rules lead to a backend.'),
  command('unpublish', false, 'Makes routing rules pass over a backend; its checks and its streams go on.'),
];
