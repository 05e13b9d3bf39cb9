/** Which server snippets hold for which routes of a host. */
import { ANY_HOST } from '../../model/routes.ts';
import { type Snippet, blocksIn, emptyBlock } from '../../settings/snippets/snippet.ts';
import type { Settings } from '../../settings/table/index.ts';
import { refKey } from '../../source/store.ts';
import { searchesAgain } from '../snippets/script.ts';
import { isBuiltIn } from '../snippets/variables.ts';
import type { Ingress, PlacedRule, Rule } from './rule.ts';

const NONE: readonly Snippet[] = [];

type Traits = Record<'readsGroups' | 'readsPath' | 'readsServerName' | 'searches', boolean>;
const traits = new WeakMap<Snippet, Traits>();

/** The Ingress's own server snippets, without the ConfigMap's. */
export function ownServerSnippets({ serverDirectives }: Settings): readonly Snippet[] {
  return serverDirectives?.filter(({ origin }) => origin?.object.kind !== 'ConfigMap') ?? NONE;
}

/** Whether it can answer a request for a path that no rule has. */
export function decides({ body }: Snippet): boolean {
  return (
    body.script.length + body.locations.length > 0 ||
    (body.lists.addresses ?? body.lists.errorPages ?? body.closedBy) !== undefined
  );
}

/**
 * The snippets of a host's owner hold for all its routes, and those of another namespace for that namespace's routes.
 * Rules without a host have no owner. The ConfigMap's come last, as in nginx's config.
 */
export class ServerSnippets {
  private readonly byNamespace = new Map<string, Snippet[]>();
  private readonly lists = new Map<string, readonly Snippet[]>();
  private readonly owner: string | undefined;

  /** `rules` are those admitted to the host, from the oldest Ingress on. */
  constructor(
    host: string,
    owner: string | undefined,
    rules: Rule[],
    private readonly base: Settings,
  ) {
    this.owner = host === ANY_HOST ? undefined : owner;
    const holders = new Set<Ingress>();
    for (const { ingress, origin } of rules) {
      if (
        ingress.settings.serverDirectives !== base.serverDirectives &&
        origin !== 'www' &&
        origin !== 'shared-default'
      )
        holders.add(ingress);
    }
    for (const { ref, settings } of holders) {
      const known = this.byNamespace.get(ref.namespace) ?? [];
      // Charts often put the same snippet on each of their Ingresses.
      const added = ownServerSnippets(settings).filter(({ text }) => !known.some((snippet) => snippet.text === text));
      this.byNamespace.set(ref.namespace, [...known, ...added]);
    }
  }

  of({ ingress, origin }: Rule): readonly Snippet[] {
    if (origin === 'acme' || origin === 'www' || origin === 'health') return NONE;
    if (origin === 'shared-default')
      return [...ownServerSnippets(ingress.settings), ...(this.base.serverDirectives ?? [])];
    if (this.byNamespace.size === 0) return this.base.serverDirectives ?? NONE;
    const { namespace } = ingress.ref;
    const list = this.lists.get(namespace) ?? [
      ...[...new Set([this.owner, namespace])].flatMap((each) => this.byNamespace.get(each ?? '') ?? []),
      ...(this.base.serverDirectives ?? []),
    ];
    this.lists.set(namespace, list);
    return list;
  }
}

/** What placing a rule asks of a snippet. It is worked out once, however many rules a host has. */
function traitsOf(snippet: Snippet): Traits {
  const known = traits.get(snippet);
  if (known) return known;
  const { body, groups } = snippet;
  const blocks = blocksIn(body);
  const names = new Set(blocks.flatMap(({ reads }) => reads.map(({ name }) => name)));
  const found = {
    readsGroups: groups.size > 0 || [...names].some((name) => !isBuiltIn(name)),
    readsPath: names.has('location_path'),
    readsServerName: names.has('server_name'),
    searches: blocks.some((block) => block.script.some((each) => searchesAgain(each, block === body).length > 0)),
  };
  traits.set(snippet, found);
  return found;
}

function has(trait: keyof Traits, { settings }: Rule, server: readonly Snippet[]): boolean {
  const lists = [server, settings.locationDirectives, settings.authDirectives];
  return lists.some((list) => list?.some((snippet) => traitsOf(snippet)[trait]));
}

/** Whether the paths of one Ingress need a backend each: locations compete with the path, and its groups can be read. */
export function dependsOnPath(rule: Rule, server: readonly Snippet[]): boolean {
  const competes = server.some(({ body }) => body.locations.length > 0);
  return competes || has('readsPath', rule, server) || (rule.match === 'regex' && has('readsGroups', rule, server));
}

export function takesAllAndSearches(rule: Rule, server: readonly Snippet[]): boolean {
  return rule.match === 'prefix' && rule.path === '/' && has('searches', rule, server);
}

/** On an alias, `$server_name` is the host that the alias stands for. This gives that, if a snippet reads it. */
export function serverNameOf(rule: Rule, server: readonly Snippet[]): string | undefined {
  return has('readsServerName', rule, server) ? rule.aliasOf : undefined;
}

/** What the snippets add to a backend's name. It is nothing where all the Ingress's routes are alike. */
export function snippetVariant({ rule, main, serverSnippets, matched, searchesItself }: PlacedRule): string[] {
  const { ingress, written } = main ?? rule;
  const serverName = serverNameOf(main ?? rule, serverSnippets);
  const own = ownServerSnippets(ingress.settings);
  const tenants = serverSnippets.filter(({ origin }) => origin?.object.kind !== 'ConfigMap');
  const usual = tenants.length === own.length && tenants.every((snippet, index) => snippet === own[index]);
  const holders = tenants.map(({ origin }) => origin && refKey(origin.object));
  return [
    ...(matched ? [`${matched.kind} ${matched.text} ${written}`] : []),
    ...(serverName ? [`for ${serverName}`] : []),
    ...(searchesItself ? ['alone'] : []),
    ...(usual ? [] : [`snippets ${holders.join(' ')}`]),
  ];
}

/** What a closed Ingress leaves on its hosts: the other Ingresses there must not lose the protection of its snippets. */
export function closedServerSnippets(settings: Settings): Snippet[] {
  return ownServerSnippets(settings)
    .filter(decides)
    .map((snippet) => ({ ...snippet, body: { ...emptyBlock(), closedBy: { origin: snippet.origin, line: 1 } } }));
}
