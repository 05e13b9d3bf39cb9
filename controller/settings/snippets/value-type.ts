import { NotNeeded, Unsupported, type ValueType, stringType } from '../values.ts';
import { CACHING } from './caching.ts';
import { DEFINITIONS } from './definitions.ts';
import { FASTCGI } from './fastcgi.ts';
import { FLOW } from './flow.ts';
import { LUA } from './lua.ts';
import { MESSAGES } from './messages.ts';
import { MODSECURITY } from './modsecurity.ts';
import { type Level, SnippetReader } from './reader.ts';
import type { Snippet } from './snippet.ts';
import { LEFT_OUT, TUNING } from './tuning.ts';

const RULES = new Map(
  Object.entries({ ...FLOW, ...MESSAGES, ...TUNING, ...MODSECURITY, ...DEFINITIONS, ...FASTCGI, ...CACHING, ...LUA }),
);
const MAX_REMARKS = 20;
const ORDER = ['closes', 'fault', 'note'];

/** Text in nginx's syntax, as it would stand in a block of this level. It is parsed and translated, and never run. */
export function directives(level: Level): ValueType<Snippet[]> {
  return stringType(`nginx directives`, (text, { origin }, skip) => {
    const reader = new SnippetReader(text, origin, (name) => RULES.get(name) ?? LEFT_OUT);
    const snippet = reader.read(level);
    const remarks = reader.remarks.toSorted((a, b) => ORDER.indexOf(a.kind) - ORDER.indexOf(b.kind));
    const hidden = remarks.length - MAX_REMARKS;
    const lines = remarks
      .slice(0, MAX_REMARKS)
      .map((each) => each.text + (each.kind === 'note' ? ', so it is not needed' : ''));
    const message = [...lines, ...(hidden > 0 ? [`and ${hidden} more`] : [])].join('; ');
    if (remarks[0]?.kind === 'note') skip?.(new NotNeeded(message));
    else if (remarks[0]) skip?.(new Unsupported(message, snippet.body.closedBy !== undefined));
    return [snippet];
  });
}
