import type { RuleContext } from '../../../../core/rule.ts';
import type { Headers } from '../../../../protocols/http/headers.ts';
import type { Request } from '../../../../protocols/http/message.ts';
import type { Answer } from '../side-request.ts';

export interface Options {
  /** For the path of a request over HTTP. */
  prefix: string;
  /** The headers that the service gets, and those that are taken from its answer over HTTP. */
  sent: Set<string>;
  taken: Set<string>;
  /** The host of a call over gRPC. */
  authority: string;
  /** Zero where the service gets no body. */
  bodyLimit: number;
}

export interface HeaderEdit {
  name: string;
  value: string;
  mode: 'add' | 'add-if-absent' | 'set' | 'set-if-present' | 'remove';
}

export type Decision =
  | {
      allows: true;
      request: HeaderEdit[];
      response: HeaderEdit[];
      /** Parameters of the query. One without a value is removed. */
      query: { name: string; value?: string }[];
    }
  | { allows: false; status: number; headers: HeaderEdit[]; body: Buffer };

/** One way of asking a service. */
export interface Dialogue {
  question(stream: RuleContext, body: Buffer, options: Options): { request: Request; body: Buffer };
  /** Null for an answer that says neither yes nor no. */
  decision(answer: Answer, options: Options): Decision | null;
}

/** They frame a message or choose its destination, so no service may change them. */
const RESERVED =
  /^(host|connection|content-length|transfer-encoding|keep-alive|proxy-connection|te|trailer|upgrade|expect)$/;

export function applyEdits(headers: Headers, edits: readonly HeaderEdit[]): void {
  for (const { name, value, mode } of edits) {
    if (RESERVED.test(name)) continue;
    if (mode === 'remove') headers.delete(name);
    else if (mode === 'add' || (mode === 'add-if-absent' && !headers.has(name))) headers.add(name, value);
    else if (mode === 'set' || (mode === 'set-if-present' && headers.has(name))) headers.set(name, value);
  }
}

export function namesIn({ list }: Headers): Set<string> {
  return new Set(list.filter((_text, at) => at % 2 === 0));
}
