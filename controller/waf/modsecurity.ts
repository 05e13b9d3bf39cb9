// The only file that calls libmodsecurity.
import { createRequire } from 'node:module';
import type { HttpRequest, Match, Verdict } from './jobs.ts';

declare const NATIVE: unique symbol;
type Pointer = { readonly [NATIVE]: true };
export type Rules = Pointer;
export type Engine = Pointer;

type Native = (...args: unknown[]) => never;

interface Koffi {
  load(name: string | null): { func(prototype: string): Native };
  struct(name: string, fields: Record<string, string>): unknown;
  proto(prototype: string): unknown;
  pointer(type: unknown): unknown;
  register(callback: (data: unknown, text: Pointer) => void, type: unknown): unknown;
  view(pointer: Pointer, length: number): ArrayBuffer;
}

interface Intervention {
  status: number;
  pause: number;
  url: Pointer | null;
  log: Pointer | null;
  disruptive: number;
}

const PROTOTYPES = {
  init: 'void *msc_init()',
  version: 'const char *msc_who_am_i(void *)',
  setLog: 'void msc_set_log_cb(void *, Log *)',
  newRules: 'void *msc_create_rules_set()',
  parse: 'int msc_rules_add(void *, const char *, _Out_ const char **)',
  merge: 'int msc_rules_merge(void *, void *, _Out_ const char **)',
  begin: 'void *msc_new_transaction_with_id(void *, void *, const char *, void *)',
  connection: 'int msc_process_connection(void *, const char *, int, const char *, int)',
  target: 'int msc_process_uri(void *, const void *, const char *, const char *)',
  addHeader: 'int msc_add_n_request_header(void *, const void *, size_t, const void *, size_t)',
  headers: 'int msc_process_request_headers(void *)',
  addBody: 'int msc_append_request_body(void *, const void *, size_t)',
  body: 'int msc_process_request_body(void *)',
  intervention: 'int msc_intervention(void *, _Inout_ Intervention *)',
  logging: 'int msc_process_logging(void *)',
  end: 'void msc_transaction_cleanup(void *)',
};

const LIBRARY = 'libmodsecurity.so.3';
const PLAIN_RULE = 'SecRule ARGS "@streq a" "id:1,pass"\n';
const MAX_MATCHES = 20;

export class BadRules extends Error {}

const bytes = (text: string): Buffer => Buffer.from(text, 'latin1');

/** A line quotes the request ahead of its fields. ModSecurity escapes the quotes in that text, so none can pose as one. */
function matchIn(line: string): Match {
  const [, id = 0, message = '', data = ''] =
    /\[line "\d+"\] \[id "(\d+)"\] \[rev "[^"]*"\] \[msg "(.*?)"\] \[data "(.*?)"\] \[severity /s.exec(line) ?? [];
  return { id: Number(id), message: message.slice(0, 200), data: data.slice(0, 200) };
}

export class ModSecurity {
  private readonly koffi = createRequire(import.meta.url)('koffi') as Koffi;
  private readonly call: Record<keyof typeof PROTOTYPES, Native>;
  private readonly free: Native;
  private readonly lengthOf: Native;
  private readonly logger: unknown;
  private matches: Match[] = [];

  constructor() {
    const { koffi } = this;
    const [library, libc] = [koffi.load(LIBRARY), koffi.load(null)];
    koffi.struct('Intervention', { status: 'int', pause: 'int', url: 'void *', log: 'void *', disruptive: 'int' });
    this.logger = koffi.register(
      (_data, line) => {
        if (this.matches.length < MAX_MATCHES) this.matches.push(matchIn(this.textAt(line)));
      },
      koffi.pointer(koffi.proto('void Log(void *, void *)')),
    );
    const functions = Object.entries(PROTOTYPES).map(([name, prototype]) => [name, library.func(prototype)]);
    this.call = Object.fromEntries(functions) as typeof this.call;
    this.free = libc.func('void free(void *)');
    this.lengthOf = libc.func('size_t strlen(void *)');
  }

  /** Each has collections of its own, such as the counters that rules keep for an address. */
  newEngine(): Engine {
    const engine: Engine = this.call.init();
    this.call.setLog(engine, this.logger);
    return engine;
  }

  get version(): string {
    return this.call.version(this.newEngine());
  }

  /** The parser keeps its state between calls, so after a failure this process can parse nothing more. */
  parse(text: string): Rules {
    const parsed = this.fill((rules, error) => this.call.parse(rules, `${text}\n`, error) >= 0);
    // A text that ends inside a directive can pass, and would spoil the next one, which may be another tenant's.
    this.fill((rules, error) => this.call.parse(rules, PLAIN_RULE, error) === 1);
    return parsed;
  }

  /** The result shares the compiled rules, so it costs little. */
  merge(parts: readonly Rules[]): Rules {
    return this.fill((rules, error) => parts.every((part) => this.call.merge(rules, part, error) >= 0));
  }

  inspect(engine: Engine, rules: Rules, request: HttpRequest): Verdict {
    const { call } = this;
    const transaction: Pointer = call.begin(engine, rules, request.id, null);
    const steps = [
      () => call.connection(transaction, request.client, request.clientPort, request.server, request.serverPort),
      () => call.target(transaction, bytes(`${request.target}\0`), request.method, request.version),
      () => {
        for (const [name, value] of request.headers)
          call.addHeader(transaction, bytes(`${name}\0`), name.length, bytes(`${value}\0`), value.length);
        call.headers(transaction);
      },
      () => request.body.length > 0 && call.addBody(transaction, request.body, request.body.length),
      () => call.body(transaction),
    ];
    const verdict: Verdict = { status: 0, matches: (this.matches = []) };
    for (const step of steps) {
      step();
      if (this.intervenes(transaction, verdict)) break;
    }
    // The last phase only sums up what is known already.
    this.matches = [];
    call.logging(transaction);
    call.end(transaction);
    return verdict;
  }

  private intervenes(transaction: Pointer, verdict: Verdict): boolean {
    const found: Intervention = { status: 200, pause: 0, url: null, log: null, disruptive: 0 };
    if (!this.call.intervention(transaction, found)) return false;
    verdict.status = found.status;
    if (found.url) verdict.location = this.textAt(found.url);
    if (found.log) verdict.matches.push(matchIn(this.textAt(found.log)));
    this.free(found.url);
    this.free(found.log);
    return true;
  }

  private fill(add: (rules: Rules, error: [string | null]) => boolean): Rules {
    const rules: Rules = this.call.newRules();
    const error: [string | null] = [null];
    if (add(rules, error)) return rules;
    const message = (error[0] ?? 'no reason was given').replace(
      /^Rules error\. (File: <<.*?>>\. Line: \d+\. Column: \d+\. )?/,
      '',
    );
    throw new BadRules(message.replace(/\s+/g, ' ').trim().slice(0, 300) || 'a rule is malformed');
  }

  private textAt(pointer: Pointer): string {
    return Buffer.from(this.koffi.view(pointer, Number(this.lengthOf(pointer)))).toString('latin1');
  }
}
