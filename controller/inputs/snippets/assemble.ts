/** Puts together the snippets that bear on one route. */
import { digest } from '../../model/names.ts';
import type { PathMatch } from '../../model/path.ts';
import type { Problem } from '../../plan.ts';
import { annotationEntries } from '../../settings/entries.ts';
import { overlay, resolve } from '../../settings/resolve.ts';
import { withoutGroupNames } from '../../settings/snippets/reader.ts';
import { type Block, type Place, type Snippet, blocksIn, literalOf } from '../../settings/snippets/snippet.ts';
import type { SettingName, Settings } from '../../settings/table/index.ts';
import type { Constants } from '../../settings/text.ts';
import type { Finder } from '../objects/endpoints.ts';
import { Unusable } from '../objects/unusable.ts';
import { type Context, ContextTree, describes, merged } from './contexts.ts';
import { type Surroundings, balanced, destinationsOf, upstreamNames } from './destinations.ts';
import { Findings } from './findings.ts';
import type { Destination, Program } from './program.ts';
import { review } from './review.ts';
import { isBuiltIn } from './variables.ts';

/** Of the directives that one route's rules are made from, each counted as often as it is repeated. */
const MAX_WEIGHT = 20_000;
/** What can differ between the locations of one route. */
const PER_LOCATION =
  /^(maxBodySize|(connect|read|send)Timeout|accessLog|responseRate(After)?|satisfy|backend(Name|Sni))$/;

export interface Sources {
  /** The route's settings, which hold the snippets of its own location. */
  settings: Settings;
  /** The server snippets that hold for the route, in their order. */
  server: readonly Snippet[];
  path: PathMatch;
  writtenPath: string;
  constants: Constants;
}

const isAdmins = ({ origin }: Pick<Place, 'origin'>) => origin?.object.kind === 'ConfigMap';

/** In nginx's config the annotation comes first, and then the ConfigMap's snippet. */
const annotationsFirst = (snippets: readonly Snippet[] = []): Snippet[] =>
  snippets.toSorted((a, b) => Number(isAdmins(a)) - Number(isAdmins(b)));

class Assembly {
  private readonly tree = new ContextTree();
  private readonly findings: Findings;
  private readonly snippets: Snippet[];
  private readonly assigns: Set<string>;
  private readonly tables: Snippet['tables'];
  private readonly weights = new Map<string, number>();

  constructor(
    private readonly sources: Sources,
    private readonly finder: Finder,
    problems: Problem[],
  ) {
    const { settings, server } = sources;
    this.findings = new Findings(problems);
    const auth = settings.authUrl ? (settings.authDirectives ?? []) : [];
    this.snippets = [...this.http, ...server, ...(settings.locationDirectives ?? []), ...auth];
    this.assigns = new Set(this.snippets.flatMap(({ assigns }) => [...assigns]));
    this.tables = new Map(this.http.flatMap(({ tables }) => [...tables]));
  }

  private get http(): Snippet[] {
    return this.finder.base.settings.httpDirectives ?? [];
  }

  program(): Program | Place {
    const { sources, finder, tree, findings } = this;
    const { settings, path, constants } = sources;
    const bodies = (snippets: readonly Snippet[]) => merged(snippets.map(({ body }) => body));
    const routePattern =
      path.kind === 'regex' ? { ...withoutGroupNames(`^(?:${path.text})`), anyCase: true } : undefined;
    for (const name of routePattern?.names ?? []) if (name) this.assigns.add(name);
    const owners = sources.server.filter((snippet) => this.isOwners(snippet));
    const http = tree.add('http', bodies(this.http), undefined, finder.base.settings);
    const server = tree.add(
      'server',
      bodies(sources.server.map((snippet) => this.asSeenByRoute(snippet))),
      http,
      finder.base.settings,
    );
    const own = settings.locationDirectives ?? [];
    const route = tree.add(
      'route',
      bodies(finder.base.settings.nginxHabits ? annotationsFirst(own) : own),
      server,
      settings,
    );
    const auth = settings.authUrl && settings.authDirectives ? bodies(settings.authDirectives) : undefined;
    const tops = [http.block, server.block, route.block, ...(auth ? [auth] : [])];
    const blocks = tops.flatMap(blocksIn);
    for (const block of blocks) this.checkBlock(block, tops.includes(block));
    for (const context of tree.all) this.settle(context);
    const around = this.surroundings(blocks);
    const program: Program = {
      ...sources,
      contexts: tree.all,
      server,
      route,
      routePattern,
      ownersDemands: owners.length > 0 ? bodies(owners) : undefined,
      auth,
      serverId: `server_${digest(sources.server.map(({ text }) => text).join('\0'), 10)}`,
      assigns: this.assigns,
      groups: new Set(this.snippets.flatMap(({ groups }) => [...groups]).sort((a, b) => a - b)),
      tables: this.tables,
      zones: new Map(this.http.flatMap(({ zones }) => [...zones])),
      closed: findings.closed,
      destinations: new Map(tree.all.flatMap((context) => this.destinations(context, around))),
      valuesOf: around.valuesOf,
      likeNginx: finder.base.settings.nginxHabits,
      stock: finder.options.engine === 'haproxy',
    };
    review(program, findings);
    if (this.weight(blocks) > MAX_WEIGHT) {
      throw new Unusable(
        'TooLarge',
        `The snippets of ${constants.namespace}/${constants.ingress_name} and its host make more than ${MAX_WEIGHT} rules for one route; shorten them`,
      );
    }
    return tops.map((block) => findings.closed.get(block)).find(Boolean) ?? program;
  }

  private isOwners(snippet: Pick<Place, 'origin'>): boolean {
    return !isAdmins(snippet) && snippet.origin?.object.namespace !== this.sources.constants.namespace;
  }

  /** The host's owner cannot loosen another namespace's routes: not by its settings, nor by choosing the client's address. */
  private asSeenByRoute(snippet: Snippet): Snippet {
    if (!this.isOwners(snippet)) return snippet;
    const { trustedProxies: _, requestEdits: __, ...lists } = snippet.body.lists;
    return { ...snippet, body: { ...snippet.body, lists } };
  }

  /** How many rules reading a variable takes. It is infinite for one that is not known, or that is made from itself. */
  private weightOf(name: string): number {
    const table = this.tables.get(name);
    if (!table) return this.assigns.has(name) || isBuiltIn(name) ? 1 : Infinity;
    if (!this.weights.has(name)) {
      this.weights.set(name, Infinity);
      const values = new Set(table.entries.map(({ key, value }) => ('text' in key ? JSON.stringify(value) : key)));
      this.weights.set(
        name,
        table.reads.reduce((sum, read) => sum + this.weightOf(read), 3 * values.size + table.entries.length / 40),
      );
    }
    return this.weights.get(name) ?? Infinity;
  }

  private checkBlock(block: Block, top: boolean): void {
    if (block.closedBy && top) this.findings.closed.set(block, block.closedBy);
    else if (block.closedBy) this.findings.close(block, block.closedBy, 'it cannot be honoured');
    for (const { name, restricts, place } of block.reads) {
      if (this.weightOf(name) < Infinity) continue;
      const message = `the variable $${name} is ${this.tables.has(name) ? 'made from one that is ' : ''}not known`;
      if (restricts) this.findings.close(block, place, message);
      else this.findings.leaveOut(place, `${message}, so it is left empty`);
    }
  }

  private weight(blocks: Block[]): number {
    for (const [name, weight] of this.weights) if (weight === Infinity) this.tables.delete(name);
    const groups = 1 + new Set(this.snippets.flatMap((snippet) => [...snippet.groups])).size;
    const own = ({ lists, script, reads }: Block) =>
      reads.reduce(
        (sum, { name }) => sum + (this.tables.has(name) ? this.weightOf(name) : 1),
        Object.values(lists).flat().length + script.length * groups,
      );
    const inherited = (context: Context | undefined): number =>
      context ? own({ ...context.block, script: [] }) + inherited(context.parent) : 0;
    return (
      blocks.reduce((sum, block) => sum + own(block), 0) +
      this.tree.all.reduce((sum, { parent }) => sum + 5 + inherited(parent), 0)
    );
  }

  /** Gives a context the settings that its directives stand for. Its parent has been given its own. */
  private settle(context: Context): void {
    const { base } = this.finder;
    const { parent, kind, block } = context;
    if (kind !== 'route') {
      context.settings = this.applied(
        parent?.settings ?? base.settings,
        block.annotations,
        kind === 'location' || kind === 'if',
      );
      return;
    }
    const outer = [...(parent?.parent?.block.annotations ?? []), ...(parent?.block.annotations ?? [])].filter(
      ({ place }) => !this.isOwners(place),
    );
    const unset = (name: SettingName) => context.settings[name] === base.settings[name];
    context.settings = this.applied(this.applied(context.settings, outer, false, unset), block.annotations, false);
  }

  private applied(
    settings: Settings,
    annotations: Block['annotations'],
    inner: boolean,
    wanted: (name: SettingName) => boolean = () => true,
  ): Settings {
    return annotations.reduce((below, { key, text, place }) => {
      const entries = annotationEntries(
        { kind: 'Ingress', namespace: this.sources.constants.namespace, name: '' },
        { [key]: text },
      );
      const resolved = resolve(
        { settings: below, fates: [], closed: false, written: new Set() },
        entries,
        this.finder.options,
      );
      const [{ fate, reason, sets } = { fate: 'applied', reason: '', sets: [] }] = resolved.fates;
      if (fate === 'invalid' || fate === 'unsupported') this.findings.leaveOut(place, reason ?? fate);
      const names = sets.filter((name) => wanted(name) && (!inner || PER_LOCATION.test(name)));
      if (inner && names.length < sets.length)
        this.findings.leaveOut(place, 'it cannot differ between locations, so it is left out');
      return overlay(below, Object.fromEntries(names.map((name) => [name, resolved.settings[name]])));
    }, settings);
  }

  private surroundings(blocks: Block[]): Surroundings {
    const assignments = new Map<string, (Block['script'][number] & { do: 'set' })[]>();
    const computed = new Set(blocks.flatMap(({ lists }) => (lists.authVariables ?? []).map(({ name }) => name)));
    for (const statement of blocks.flatMap(({ script }) => script)) {
      if (statement.do === 'set')
        assignments.set(statement.name, [...(assignments.get(statement.name) ?? []), statement]);
    }
    const valuesOf = (name: string) => {
      const table = this.tables.get(name);
      const phrases = [
        ...(assignments.get(name) ?? []),
        ...(table ? [...table.entries, { value: table.otherwise }] : []),
      ];
      const texts = phrases.flatMap(({ value }) => literalOf(value) ?? []);
      return texts.length > 0 && texts.length === phrases.length && !computed.has(name)
        ? [...new Set(texts)]
        : undefined;
    };
    const upstreams = new Map(this.http.flatMap((snippet) => [...snippet.upstreams]));
    return { finder: this.finder, constants: this.sources.constants, upstreams, assignments, valuesOf };
  }

  private destinations(context: Context, around: Surroundings): [Block, Destination[]][] {
    const { block, kind } = context;
    const [renaming] = kind === 'route' ? upstreamNames(context) : [];
    const place = block.pass?.place ?? renaming?.place;
    if (!place) return [];
    try {
      const shape = {
        given: [],
        scheme: context.settings.backendTls ? 'https' : 'http',
        authority: 'upstream_balancer',
        path: [],
        computed: true,
        place: undefined,
      };
      const found = block.pass ? destinationsOf(context, block.pass, around) : balanced(context, around, shape);
      if (this.finder.options.engine === 'haproxy' && found.some(({ to }) => to)) {
        throw new Unusable(
          'UnsupportedSetting',
          "passing to other servers needs Fairlead's own proxy, not stock HAProxy",
        );
      }
      return [[block, found]];
    } catch (error) {
      if (!(error instanceof Unusable)) throw error;
      this.findings.close(block, place, error.message, error.reason);
      return [];
    }
  }
}

export function hasSnippets({ settings, server }: Pick<Sources, 'settings' | 'server'>): boolean {
  const inherits = settings.httpDirectives?.some(({ body }) => describes(body));
  return (
    server.length > 0 ||
    Boolean(settings.locationDirectives ?? (settings.authUrl && settings.authDirectives) ?? inherits)
  );
}

/** Where a directive that holds for the whole route cannot be honoured, this gives its place instead. */
export function assemble(sources: Sources, finder: Finder, problems: Problem[]): Program | Place {
  return new Assembly(sources, finder, problems).program();
}
