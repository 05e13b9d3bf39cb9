/** The blocks that a request on one route can end up in, and what each inherits. */
import { nameOf } from '../../model/names.ts';
import {
  type Block,
  type Lists,
  type Location,
  type Options,
  type Place,
  type Statement,
  emptyBlock,
} from '../../settings/snippets/snippet.ts';
import type { Settings } from '../../settings/table/index.ts';

/** One block in its place. As in nginx, an `if` that describes something is a context of its own. */
export interface Context {
  id: string;
  /** `route` is the location that the Ingress rule itself stands for. `tenant` is its namespace's part of a shared server. */
  kind: 'http' | 'server' | 'tenant' | 'route' | 'location' | 'if';
  block: Block;
  parent: Context | undefined;
  location?: Location;
  /** It is the rule's own location, or inside it, so the Ingress's annotations hold. */
  inRoute: boolean;
  locations: Context[];
  branches: Map<Statement, Context>;
  settings: Settings;
}

export const SERVER_ID = 'server';

/** Several snippets at one level act as one that has all their directives, in this order. */
export function merged(blocks: Block[]): Block {
  const whole = emptyBlock();
  for (const block of blocks) {
    for (const name of ['script', 'locations', 'annotations', 'reads'] as const) {
      Object.assign(whole, { [name]: [...whole[name], ...block[name]] });
    }
    for (const [name, items] of Object.entries(block.lists)) {
      Object.assign(whole.lists, { [name]: [...(whole.lists[name as keyof Lists] ?? []), ...items] });
    }
    whole.options = { ...block.options, ...whole.options };
    whole.limitExcept ??= block.limitExcept;
    whole.pass ??= block.pass;
    whole.closedBy ??= block.closedBy;
  }
  return whole;
}

export function describes({ lists, options, annotations, pass }: Block): boolean {
  return Object.keys({ ...lists, ...options }).length > 0 || annotations.length > 0 || pass !== undefined;
}

export class ContextTree {
  /** Each comes after its parent. */
  readonly all: Context[] = [];

  add(
    kind: Context['kind'],
    block: Block,
    parent: Context | undefined,
    settings: Settings,
    location?: Location,
  ): Context {
    const inRoute = kind === 'route' || parent?.inRoute === true;
    const id = kind === 'server' ? SERVER_ID : `${this.all.length}`;
    const context: Context = {
      id,
      kind,
      block,
      parent,
      location,
      inRoute,
      locations: [],
      branches: new Map(),
      settings,
    };
    this.all.push(context);
    for (const statement of block.script) {
      if (statement.do !== 'if' || !describes(statement.body)) continue;
      context.branches.set(statement, this.add('if', statement.body, context, settings));
    }
    context.locations = block.locations.map((each) => this.add('location', each.body, context, settings, each));
    return context;
  }
}

/** From the context itself outwards. */
export function lineage(context: Context | undefined): Context[] {
  return context ? [context, ...lineage(context.parent)] : [];
}

export function optionOf<Name extends keyof Options>(context: Context, name: Name): Options[Name] {
  return lineage(context).find(({ block }) => block.options[name] !== undefined)?.block.options[name];
}

/** The list of the innermost block that has one. Nothing is inherited past the route where `routeHasOne`. */
export function nearest<Name extends keyof Lists>(
  context: Context,
  name: Name,
  routeHasOne = false,
): Lists[Name][number][] {
  const holder = lineage(context).find(({ block, kind }) => block.lists[name] ?? (routeHasOne && kind === 'route'));
  return holder?.block.lists[name] ?? [];
}

/** The lists of all the blocks around the context, from the outermost in. */
export function accumulated<Name extends keyof Lists>(context: Context, name: Name): Lists[Name][number][] {
  return lineage(context)
    .reverse()
    .flatMap(({ block }): Lists[Name][number][] => block.lists[name] ?? []);
}

/** The location that a context is, or that its `if` stands in. */
export const holderOf = (context: Context): Context => (context.kind === 'if' && context.parent) || context;

/** Such as "line 3 of server-snippet on Ingress shop/web". */
export function describe({ origin, line }: Place): string {
  if (!origin) return `line ${line}`;
  return `line ${line} of ${origin.key.replace(/.*\//, '')} on ${origin.object.kind} ${nameOf(origin.object)}`;
}
