import type { Args } from '../../config/args.ts';
import { ConfigError } from '../../config/diagnostics.ts';
import { listKeyword, type Named, readFilterFile, resolveNames, sectionReader } from '../../config/filter-file.ts';
import { hint, type Keyword, KeywordTable } from '../../config/keywords.ts';
import type { Scope } from '../../config/scope.ts';
import { defineAcl } from '../../expressions/acl.ts';
import type { Target } from '../logs/settings.ts';
import { parseTargets } from '../logs/target.ts';
import type { FilterDraft, ScopeDraft } from './draft.ts';
import { type Controls, eventMask, EVENTS, type FilterModel, type ScopeModel } from './model.ts';
import type { PipelineConfig } from './pipeline-config.ts';
import { readPipeline } from './pipeline-file.ts';
import { SCOPE_KEYWORDS } from './scope-keywords.ts';

/** The `otel-instrumentation` section. */
interface Instrumentation {
  shared: FilterDraft;
  controls: Controls;
  requireContext: boolean;
  quiet: boolean;
  logTargets: Target[];
  pipeline: PipelineConfig | null;
  scopes: Named[];
  groups: Named[];
}

export function parseRate(text: string): number {
  if (/^\d+(\.\d*)?$/.test(text) && Number(text) <= 100) return Number(text);
  throw new ConfigError(`'${text}' is not a percentage from 0.0 to 100.0`);
}

function option(
  name: string,
  doc: string,
  set: (section: Instrumentation, on: boolean) => unknown,
): Keyword<Instrumentation> {
  return {
    name: `option ${name}`,
    args: '',
    doc,
    negatable: true,
    parse: (section, args) => void set(section, !args.negated),
  };
}

const INSTRUMENTATION_KEYWORDS: readonly Keyword<Instrumentation>[] = [
  {
    name: 'config',
    args: '<file> [<context>]',
    doc: 'Names the YAML file with the exporters, samplers and processors.',
    parse(section, args, scope) {
      section.pipeline = readPipeline(args.next('the name of a YAML file'), args.optional() ?? 'default', scope);
    },
  },
  {
    name: 'acl',
    args: '<name> <criterion> [<flag>…] [<pattern>…]',
    doc: 'Defines an ACL for all scopes below.',
    parse: ({ shared }, args, scope) => defineAcl(shared.acls, args, scope),
  },
  {
    name: 'rate-limit',
    args: '<percentage>',
    doc: 'Sets the share of streams that the filter attaches to.',
    parse: ({ controls }, args) => void (controls.rate = parseRate(args.next('a percentage'))),
  },
  {
    name: 'log',
    args: 'global | <address> <facility> …',
    doc: "Adds a destination for the filter's errors.",
    negatable: true,
    parse(section, args, scope) {
      section.controls.logging = args.negated ? 'off' : 'on';
      if (args.negated) section.logTargets = [];
      else section.logTargets.push(...parseTargets(args, scope));
    },
  },
  listKeyword('scopes', 'Lists the scopes that run at their events.', ({ scopes }) => scopes),
  listKeyword('groups', 'Lists the groups that rules can run.', ({ groups }) => groups),
  option('disabled', 'Starts with the filter off.', ({ controls }, on) => (controls.disabled = on)),
  option(
    'hard-errors',
    "Ends a stream's tracing at its first error.",
    ({ controls }, on) => (controls.hardErrors = on),
  ),
  option(
    'dontlog-normal',
    'Logs only the errors that end tracing for a stream.',
    (section, on) => (section.quiet = on),
  ),
  option(
    'require-context',
    'Emits nothing for a stream until `extract` finds a valid context.',
    (section, on) => (section.requireContext = on),
  ),
  hint('debug-level'),
];

const INSTRUMENTATION = new KeywordTable(INSTRUMENTATION_KEYWORDS);
const SCOPE = new KeywordTable(SCOPE_KEYWORDS);
const GROUP = new KeywordTable([listKeyword<Named[]>('scopes', "Lists the group's scopes.", (list) => list)]);

/** The sections that belong to one filter id in a file. */
class Sections {
  readonly shared: FilterDraft = {
    acls: new Map(),
    instruments: new Map(),
    names: new Set(),
    signals: new Set(),
    checks: [],
  };
  instrumentation: Instrumentation | null = null;
  readonly scopes = new Map<string, ScopeDraft>();
  readonly groups = new Map<string, Named[]>();
  private readLine: ((args: Args) => void) | null = null;
  private readonly scope: Scope;

  constructor(scope: Scope) {
    this.scope = scope;
  }

  read(args: Args): void {
    const kind = args.peek()!;
    if (['otel-instrumentation', 'otel-scope', 'otel-group'].includes(kind)) {
      args.position++;
      this.open(kind, args.next('a name'));
    } else if (this.readLine) this.readLine(args);
    else throw new ConfigError(`'${kind}' is outside any section`);
    args.end();
  }

  private open(kind: string, name: string): void {
    const { shared } = this;
    if (kind === 'otel-instrumentation') {
      if (this.instrumentation) throw new ConfigError("a filter can have only one 'otel-instrumentation' section");
      const controls: Controls = { disabled: false, hardErrors: false, rate: 100, logging: 'off' };
      this.instrumentation = {
        shared,
        controls,
        requireContext: false,
        quiet: false,
        logTargets: [],
        pipeline: null,
        scopes: [],
        groups: [],
      };
      return this.enter(kind, INSTRUMENTATION, this.instrumentation);
    }
    if ((kind === 'otel-scope' ? this.scopes : this.groups).has(name)) {
      throw new ConfigError(`another '${kind}' section is already named '${name}'`);
    }
    if (kind === 'otel-group') return this.enter(kind, GROUP, this.groups.set(name, []).get(name)!);
    const model: ScopeModel = { name, event: null, condition: null, idleTimeout: 0, steps: [] };
    const draft: ScopeDraft = { model, shared, acls: new Map(), steps: [], span: null };
    this.scopes.set(name, draft);
    shared.checks.push({ place: this.scope.place, check: () => finishScope(draft) });
    this.enter(kind, SCOPE, draft);
  }

  private enter<Target>(kind: string, table: KeywordTable<Keyword<Target>>, target: Target): void {
    this.readLine = sectionReader(kind, table, target, this.scope);
  }
}

function finishScope({ model, steps }: ScopeDraft): void {
  model.steps = steps.toSorted((a, b) => a.rank - b.rank).map(({ step }) => step);
  if (model.idleTimeout > 0 !== (model.event === 'on-idle-timeout')) {
    throw new ConfigError("'idle-timeout' and 'otel-event on-idle-timeout' need each other");
  }
}

/** Lines above the first `[id]` belong to any filter. */
function readSections(file: string, id: string, scope: Scope): Sections {
  const sections = new Sections(scope);
  readFilterFile(file, scope, 'log', (args, owner) => {
    if ((owner ?? id) === id) sections.read(args);
  });
  return sections;
}

/** Compiles the part of a filter's file that belongs to `id`. Mistakes are reported with their line in that file. */
export function readModel(file: string, id: string, scope: Scope): FilterModel {
  const sections = readSections(file, id, scope);
  const { instrumentation, shared } = sections;
  for (const { check, place } of shared.checks) scope.attempt(check, place);
  if (!instrumentation)
    throw new ConfigError(`'${file}' has no 'otel-instrumentation' section for the filter id '${id}'`);
  const { pipeline, controls, requireContext, quiet, logTargets } = instrumentation;
  if (!pipeline) throw new ConfigError(`the 'otel-instrumentation' section in '${file}' has no valid 'config' line`);
  for (const signal of shared.signals) {
    if (!pipeline[signal])
      throw new ConfigError(`'${file}' emits ${signal}, but its YAML file has no 'signals.${signal}'`);
  }
  if (quiet && controls.logging === 'on') controls.logging = 'dontlog-normal';

  const scopesOf = (list: readonly Named[]): ScopeModel[] =>
    resolveNames(list, sections.scopes, 'otel-scope', scope).map(([, { model }]) => model);
  const used = scopesOf(instrumentation.scopes);
  const groups = resolveNames(instrumentation.groups, sections.groups, 'otel-group', scope);
  const instruments = [...shared.instruments.values()];
  return {
    id,
    controls,
    requireContext,
    logTargets,
    scopes: EVENTS.map((name) => used.filter(({ event }) => event === name)),
    events: eventMask(...used.flatMap(({ event }) => event ?? [])),
    groups: new Map(groups.map(([name, list]) => [name, scopesOf(list)])),
    pipeline,
    instruments,
    pipelineKey: JSON.stringify([pipeline, instruments]),
  };
}
