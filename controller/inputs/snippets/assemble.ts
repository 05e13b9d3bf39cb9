/** Puts together the snippets that bear on one route. */
import { digest } from '../../model/names.ts';
import type { PathMatch } from '../../model/path.ts';
import type { Problem } from '../../plan.ts';
import { withoutGroupNames } from '../../settings/snippets/reader.ts';
import {
  type Block,
  type Location,
  type Place,
  type Snippet,
  blocksIn,
  literalOf,
} from '../../settings/snippets/snippet.ts';
import type { Settings } from '../../settings/table/index.ts';
import type { Constants } from '../../settings/text.ts';
import type { Finder } from '../objects/endpoints.ts';
import { Unusable } from '../objects/unusable.ts';
import { settleContexts } from './context-settings.ts';
import { type Context, ContextTree, describes, lineage, merged } from './contexts.ts';
import { type Surroundings, balanced, destinationsOf, upstreamNames } from './destinations.ts';
import { Findings } from './findings.ts';
import type { Destination, Program } from './program.ts';
import { review } from './review.ts';
import { asSeenByOthers, isAdmins, isOf } from './tenancy.ts';
import { isBuiltIn } from './variables.ts';

/** Of the directives that one route's rules are made from, each counted as often as it is repeated. */
const MAX_WEIGHT = 20_000;

export interface Sources {
  /** The route's settings, which hold the snippets of its own location. */
  settings: Settings;
  /** The server snippets that hold for the route, in their order. */
  server: readonly Snippet[];
  path: PathMatch;
  writtenPath: string;
  serverName?: string;
  searchesItself?: boolean;
  hasNamedHost?: boolean;
  constants: Constants;
}

/** In nginx's config the annotation comes first, and then the ConfigMap's snippet. */
const annotationsFirst = (snippets: readonly Snippet[] = []): Snippet[] =>
  snippets.toSorted((a, b) => Number(isAdmins(a)) - Number(isAdmins(b)));

const bodies = (snippets: readonly Snippet[]) => merged(snippets.map(({ body }) => body));

class Assembly {
  private readonly tree = new ContextTree();
  private readonly findings: Findings;
  private readonly snippets: Snippet[];
  /** The server snippets of the host's owner, where the route is another namespace's, and all the other ones. */
  private readonly owners: Snippet[];
  private readonly rest: Snippet[];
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
    const isOwners = (snippet: Snippet) => !isAdmins(snippet) && !isOf(sources.constants.namespace, snippet);
    this.owners = asSeenByOthers(server.filter(isOwners));
    this.rest = server.filter((snippet) => !isOwners(snippet));
    this.snippets = [...this.http, ...this.owners, ...this.rest, ...(settings.locationDirectives ?? []), ...auth];
    this.assigns = new Set(this.snippets.flatMap(({ assigns }) => [...assigns]));
    this.tables = new Map(this.snippets.flatMap(({ tables }) => [...tables]));
  }

  private get http(): Snippet[] {
    return this.finder.base.settings.httpDirectives ?? [];
  }

  program(): Program | Place {
    const { sources, finder, tree, findings } = this;
    const { settings, path, constants } = sources;
    const routePattern =
      path.kind === 'regex' ? { ...withoutGroupNames(`^(?:${path.text})`), anyCase: true } : undefined;
    for (const name of routePattern?.names ?? []) if (name) this.assigns.add(name);
    const [server, route] = this.grow();
    const auth = settings.authUrl && settings.authDirectives ? bodies(settings.authDirectives) : undefined;
    const tops = [...lineage(route).map(({ block }) => block), ...(auth ? [auth] : [])];
    const blocks = tops.flatMap(blocksIn);
    for (const block of blocks) this.checkBlock(block, tops.includes(block));
    settleContexts(tree.all, constants.namespace, finder.base.settings, finder.options, findings);
    const around = this.surroundings(blocks);
    const program: Program = {
      ...sources,
      contexts: tree.all,
      server,
      route,
      routePattern,
      ownersDemands: this.owners.length > 0 ? bodies(this.owners) : undefined,
      auth,
      serverId: `server_${digest(sources.server.map(({ text }) => text).join('\0'), 10)}`,
      assigns: this.assigns,
      groups: new Set(this.snippets.flatMap(({ groups }) => [...groups]).sort((a, b) => a - b)),
      tables: this.tables,
      zones: new Map(this.http.flatMap(({ zones }) => [...zones])),
      caches: new Map(this.http.flatMap(({ caches }) => [...caches])),
      closed: findings.closed,
      destinations: new Map(tree.all.flatMap((context) => this.destinations(context, around))),
      valuesOf: around.valuesOf,
      likeNginx: finder.base.settings.nginxHabits,
      searchesItself: sources.searchesItself === true,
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

  /** Returns the server's context and the route's. */
  private grow(): [Context, Context] {
    const { tree, owners, finder, sources } = this;
    const { namespace } = sources.constants;
    const base = finder.base.settings;
    const http = tree.add('http', bodies(this.http), undefined, base);
    const whole = bodies([...owners, ...this.rest]);
    const twins = whole.locations.filter((location) => this.isRouteItself(location));
    const locations = whole.locations.filter((location) => !twins.includes(location));
    const written = sources.settings.locationDirectives ?? [];
    const own = merged([
      bodies(base.nginxHabits ? annotationsFirst(written) : written),
      ...twins.map(({ body }) => body),
    ]);
    if (owners.length === 0) {
      const server = tree.add('server', { ...whole, locations }, http, base);
      return [server, tree.add('route', own, server, sources.settings)];
    }
    // The owner's locations must inherit nothing from the route's namespace, whose descriptions get a level of their own.
    const { lists, options, annotations } = bodies([...owners, ...this.rest.filter(isAdmins)]);
    const server = tree.add('server', { ...whole, locations, lists, options, annotations }, http, base);
    const tenants = {
      ...bodies(this.rest.filter((snippet) => !isAdmins(snippet))),
      script: [],
      locations: [],
      reads: [],
    };
    const level = tree.add('tenant', tenants, server, base);
    for (const each of server.locations) if (each.location && isOf(namespace, each.location.place)) each.parent = level;
    return [server, tree.add('route', own, level, sources.settings)];
  }

  /** nginx refuses a second location for a rule's path. One without servers of its own can only mean to add to the rule. */
  private isRouteItself({ match, body, place }: Location): boolean {
    const { path, constants } = this.sources;
    const text = path.kind === 'prefix' ? path.text.replace(/\/?$/, '/') : path.text;
    const same = match.kind === 'prefix' ? path.kind === 'prefix' || path.kind === 'begin' : match.kind === path.kind;
    const answers = body.pass ?? body.script.some((statement) => statement.do === 'return');
    return (
      same &&
      'text' in match &&
      match.text === text &&
      !answers &&
      (isAdmins(place) || isOf(constants.namespace, place))
    );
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

  private surroundings(blocks: Block[]): Surroundings {
    const assignments = new Map<string, (Block['script'][number] & { do: 'set' })[]>();
    const computed = new Set(blocks.flatMap(({ lists }) => (lists.authVariables ?? []).map(({ name }) => name)));
    for (const statement of blocks.flatMap(({ script }) => script)) {
      if (statement.do === 'set' && statement.escaped) computed.add(statement.name);
      else if (statement.do === 'set')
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
