import type { Args } from '../../config/args.ts';
import { ConfigError } from '../../config/diagnostics.ts';
import type { CommandContext, RuntimeCommand } from '../../core/commands/command.ts';
import { pairsOf, type SampleMaster } from '../master.ts';
import type { Pair } from '../shared.ts';
import type { CatalogItem } from './catalog.ts';
import { describeEntry, describeList, describeLookup, isOfKind, type Kind } from './reports.ts';

/** One command's line, read in HAProxy's order so that its errors are HAProxy's. */
class ListRequest {
  readonly kind: Kind;
  readonly title: string;
  readonly samples: SampleMaster;
  readonly payload: string | null;
  /** From `@<version>`. */
  readonly version: number | undefined;
  readonly words: string[];

  constructor(kind: Kind, args: Args, { master, payload }: CommandContext) {
    this.kind = kind;
    this.title = kind === 'map' ? 'map' : 'ACL';
    this.samples = master.samples;
    this.payload = payload;
    this.version = args.peek()?.startsWith('@') ? parseInt(args.next('a version').slice(1), 10) || 0 : undefined;
    this.words = args.rest();
  }

  /** The list that the first word names. */
  find(title = this.title): CatalogItem & { reference: string } {
    const item = this.samples.catalog.get(this.words[0] ?? '');
    if (!item) throw new ConfigError(`Unknown ${title} identifier. Please use #<id> or <file>.`);
    return { ...item, reference: item.list.name ?? `#${item.id}` };
  }

  require(count: number, complaint: string): void {
    if (this.words.length < count) throw new ConfigError(complaint);
  }
}

function show(request: ListRequest): string {
  const { kind, samples, version, words } = request;
  if (words.length === 0) {
    const items = samples.catalog.items.filter((item) => isOfKind(item, kind));
    return `# id (file) description\n${items.map((item) => describeList(item, samples.versionsOf(item.list))).join('')}`;
  }
  const item = request.find();
  if (!isOfKind(item, kind)) throw new ConfigError(`Unknown ${request.title} identifier. Please use #<id> or <file>.`);
  const { list } = item;
  const { current, drafts } = samples.versionsOf(list);
  if ((version ?? current) === current)
    return list.entries.map(({ order, key, value }) => describeEntry(order, key, value, list.isMap)).join('');
  return (drafts.get(version!) ?? [])
    .map(([key, value], index) => describeEntry(version! * 2 ** 32 + index, key, value, list.isMap))
    .join('');
}

function get(request: ListRequest): string {
  request.require(2, `Missing ${request.title} identifier and/or key.`);
  const { list } = request.find();
  return list.matchers
    .map((matcher) => describeLookup(matcher, request.words[1]!, request.kind, list.valueType))
    .join('');
}

function payloadPairs(payload: string, kind: Kind): Pair[] {
  return (payload.match(/[^\r\n]+/g) ?? []).map((line) => {
    const [, key, value] = /^[ \t]*([^ \t]+)[ \t]+(.*)$/.exec(line) ?? [];
    if (kind === 'map' && key === undefined) throw new ConfigError(`Missing value for key '${line}'.`);
    return kind === 'map' ? [key!, value!] : [line, ''];
  });
}

async function add(request: ListRequest): Promise<string> {
  const { kind, samples, payload, version, words } = request;
  request.require(
    payload !== null ? 1 : kind === 'map' ? 3 : 2,
    kind === 'map'
      ? "'add map' expects three parameters (map identifier, key and value) or one parameter (map identifier) and a payload"
      : "'add acl' expects two parameters: ACL identifier and pattern.",
  );
  const { list, reference } = request.find();
  const { current, next, drafts } = samples.versionsOf(list);
  if ((version ?? 0) > next)
    throw new ConfigError(`Version number in the future, please use 'prepare ${kind}' before.`);
  if (kind === 'acl' && list.isMap) {
    throw new ConfigError(
      "This ACL is shared with a map containing samples. You must use the command 'add map' to add values.",
    );
  }
  const pairs: Pair[] = payload === null ? [[words[1]!, words[2] ?? '']] : payloadPairs(payload, kind);
  for (const [key, value] of pairs) withFullStop(() => list.check(key, value));
  if ((version ?? current) === current) await samples.change({ kind: 'append', list: reference, pairs });
  else if (version! > current) {
    const draft = drafts.get(version!) ?? [];
    for (const pair of pairs) draft.push(pair);
    drafts.set(version!, draft);
  }
  return '';
}

function withFullStop(check: () => void): void {
  try {
    check();
  } catch (error) {
    throw error instanceof ConfigError ? new ConfigError(`${error.message}.`) : error;
  }
}

/** Sets the entries of a key, or the one at `#<ref>`; with null, removes them. False if there is none. */
async function edit(request: ListRequest, value: string | null): Promise<boolean> {
  const { list, reference } = request.find('map');
  const key = request.words[1]!;
  if (!key.startsWith('#0x')) {
    if (list.withKey(key).length === 0) return false;
    if (value !== null) withFullStop(() => list.check(key, value));
    await request.samples.change({ kind: 'put', list: reference, key, value });
    return true;
  }
  const index = list.entries.findIndex(({ order }) => order === Number(key.slice(1)));
  if (index < 0) return false;
  const pairs = pairsOf(list);
  const own = pairs[index]![0];
  const nth = pairs.slice(0, index).filter(([other]) => other === own).length;
  if (value !== null) withFullStop(() => list.check(own, value));
  await request.samples.change({ kind: 'edit', list: reference, key: own, nth, value });
  return true;
}

async function remove(request: ListRequest): Promise<string> {
  request.require(2, `This command expects two parameters: ${request.title} identifier and key.`);
  if (!(await edit(request, null))) throw new ConfigError('Key not found.');
  return '';
}

async function set(request: ListRequest): Promise<string> {
  request.require(3, "'set map' expects three parameters: map identifier, key and value.");
  if (await edit(request, request.words[2]!)) return '';
  throw new ConfigError(request.words[1]!.startsWith('#0x') ? 'key or pattern not found.' : 'entry not found.');
}

async function clear(request: ListRequest): Promise<string> {
  const { samples, version } = request;
  request.require(1, `Missing ${request.title} identifier.`);
  const { list, reference } = request.find();
  const { current, drafts } = samples.versionsOf(list);
  if ((version ?? current) === current) await samples.change({ kind: 'replace', list: reference, pairs: [] });
  else drafts.delete(version!);
  return '';
}

function prepare(request: ListRequest): string {
  return `New version created: ${++request.samples.versionsOf(request.find().list).next}\n`;
}

async function commit(request: ListRequest): Promise<string> {
  const { samples, version } = request;
  if (version === undefined) throw new ConfigError('Missing version number.');
  request.require(1, `Missing ${request.title} identifier.`);
  const { list, reference } = request.find();
  const versions = samples.versionsOf(list);
  if (version <= versions.current || version > versions.next) throw new ConfigError('Version number out of range.');
  const pairs = versions.drafts.get(version) ?? [];
  for (const older of versions.drafts.keys()) if (older <= version) versions.drafts.delete(older);
  versions.current = version;
  await samples.change({ kind: 'replace', list: reference, pairs });
  return '';
}

function command(
  verb: string,
  kind: Kind,
  args: string,
  doc: string,
  run: (request: ListRequest) => string | Promise<string>,
): RuntimeCommand {
  const level = verb === 'show' || verb === 'get' ? 'user' : 'admin';
  return {
    name: `${verb} ${kind}`,
    args,
    doc,
    level,
    run: (given, context) => run(new ListRequest(kind, given, context)),
  };
}

export const listCommands: readonly RuntimeCommand[] = [
  ...(['acl', 'map'] as const).flatMap((kind) => {
    const one = kind === 'map' ? 'a map' : "an ACL's list";
    return [
      command(
        'show',
        kind,
        `[[@<version>] <${kind}>]`,
        `Lists the ${kind === 'map' ? 'maps' : 'ACLs'}, or the entries of one.`,
        show,
      ),
      command('get', kind, `<${kind}> <value>`, `Shows which entry of ${one} a value matches.`, get),
      command(
        'add',
        kind,
        `[@<version>] <${kind}> ${kind === 'map' ? '<key> <value>' : '<pattern>'}`,
        `Adds an entry to ${one}, or one for each line of a payload.`,
        add,
      ),
      command('del', kind, `<${kind}> <key>|#<ref>`, `Removes entries from the current version of ${one}.`, remove),
      command('clear', kind, `[@<version>] <${kind}>`, `Empties ${one}.`, clear),
      command('prepare', kind, `<${kind}>`, `Opens a new, empty version of ${one}.`, prepare),
      command(
        'commit',
        kind,
        `@<version> <${kind}>`,
        `Puts a prepared version of ${one} in force, in one step.`,
        commit,
      ),
    ];
  }),
  command('set', 'map', '<map> <key>|#<ref> <value>', 'Changes values in the current version of a map.', set),
];
