import { COST } from '../model/cost.ts';
import { type Owner, digest } from '../model/names.ts';
import type { ProxySettings } from '../model/proxy.ts';
import type { Authority, Certificate } from '../model/servers.ts';
import { Assembly, Collection, type Owners } from './collection.ts';

/** What every frontend must prepare because some backend needs it. */
export type Feature = 'sentHeaders' | 'reroutes' | `capture${number}` | `headSize:${number}`;

/** What the frontends of one host table must prepare because one of its hosts needs it. */
export type TableFeature =
  | 'wildcards'
  | 'anyHost'
  | 'clientCertificates'
  | 'passthrough'
  | 'wildcardPassthrough'
  | `choiceBy:${'query' | 'method' | 'path'}`
  | `choiceDepth:${number}`;

type Folder = 'certs' | 'ca' | 'keys' | 'maps' | 'lists' | 'files';

/** The maps and lists in which listeners find their hosts and routes. */
export class HostTable {
  readonly routes = new Assembly();
  readonly patterns = new Assembly();
  /** For metrics and logs: the host and path of those keys of the two maps above that do not show them. */
  readonly aliases = new Assembly();
  readonly patternHosts = new Assembly();
  /** For each wildcard of any depth, its suffix and its name. */
  readonly suffixes = new Assembly();
  /** From each pattern for host names to the key of its routes, in the order in which they are tried. */
  readonly hostPatterns = new Assembly(1);
  /** The branches of the choices between routes of one path: by the start of a value, and by a pattern. */
  readonly choices = new Assembly();
  readonly choicePatterns = new Assembly();
  readonly certificateList = new Assembly();
  /** For each name in a handshake: the id of its client CA, or `~` and its passthrough backend. */
  readonly serverNames = new Assembly();
  /** A wildcard's passthrough must leave these hosts alone, though the map above may not know them. */
  readonly hostsWithoutCertificate = new Assembly();
  readonly features = new Collection<true>();

  /** Rises with every change of content. */
  get version(): number {
    return (Object.values(this) as Collection<unknown>[]).reduce((sum, { version }) => sum + version, 0);
  }
}

/** Everything that the parts of the model have rendered. */
export class Output {
  readonly sections = new Assembly();
  readonly features = new Collection<true>();
  readonly files = new Collection<string>();
  /** The proxy's own, which is rendered first. Every listener is rendered again when it changes. */
  listens: ProxySettings['listens'] | undefined;
  private readonly tables = new Map<string, HostTable>();

  table(name: string): HostTable {
    let table = this.tables.get(name);
    if (!table) this.tables.set(name, (table = new HostTable()));
    return table;
  }
}

/** What one part of the model has put into the output, so that it can be taken out again. */
export class Contribution {
  private held: (Pick<Collection<unknown>, 'release'> | string)[] = [];

  /** What it costs the proxy, in the bytes of `COST`. */
  cost = 0;
  /** What has been paid for. It is kept only while the contribution is being filled. */
  private paid: Set<string> | undefined;
  private mostRules = 0;

  constructor(readonly whole: Output) {}

  hold<T>(collection: Collection<T>, key: string, value: T, owner?: Owners): void {
    collection.hold(key, value, owner);
    this.held.push(collection, key);
  }

  charge(bytes: number): void {
    this.cost += bytes;
  }

  /** For what the proxy holds once, however many rules use it. */
  chargeOnce(key: string, cost: () => number): void {
    const paid = (this.paid ??= new Set());
    if (!paid.has(key)) this.charge(cost());
    paid.add(key);
  }

  section(name: string, text: string, owner?: Owner): string {
    // The proxy holds a shared section once, but making it again takes our own time.
    this.charge(text.length);
    this.chargeOnce(name, () => this.costOfSection(text));
    this.hold(this.whole.sections, name, text, owner);
    return name;
  }

  need(feature: Feature): void {
    this.hold(this.whole.features, feature, true);
  }

  needIn(table: HostTable, feature: TableFeature): void {
    this.hold(table.features, feature, true);
  }

  /** Returns the file's path, which follows from its content. */
  file(folder: Folder, extension: string, content: string, owner?: Owner): string {
    const path = `${folder}/${digest(content)}.${extension}` as const;
    this.chargeOnce(path, () => content.length * COST.character);
    return this.largeFile(path, () => content, owner);
  }

  /** For a file whose path is known without its content, which is then made only if the file is new. */
  largeFile(path: `${Folder}/${string}`, content: () => string, owner?: Owner): string {
    const { files } = this.whole;
    this.hold(files, path, files.entries.get(path)?.value ?? content(), owner);
    return path;
  }

  certificate({ pem, secret }: Pick<Certificate, 'pem' | 'secret'>): string {
    return this.file('certs', 'pem', pem, secret);
  }

  /** The options of a `bind`, `server` or certificate line that trust this CA. */
  trust({ pem, revocations, secret }: Authority): string {
    const list = revocations ? ` crl-file ${this.file('ca', 'crl', revocations, secret)}` : '';
    return `ca-file ${this.file('ca', 'pem', pem, secret)}${list}`;
  }

  /** Drops the spare room of the list, which adds up over many parts. */
  seal(): this {
    this.held = this.held.slice();
    this.paid = undefined;
    return this;
  }

  release(): void {
    for (let index = 0; index < this.held.length; index += 2) {
      (this.held[index] as Collection<unknown>).release(this.held[index + 1] as string);
    }
  }

  private costOfSection(text: string): number {
    const entries = text.match(/^ {2}(server|user) /gm)?.length ?? 0;
    const rules = (text.match(/^ /gm)?.length ?? 0) - entries;
    const longer = Math.max(rules - this.mostRules, 0);
    this.mostRules += longer;
    return (
      COST.section + entries * COST.entry + rules * COST.rule + longer * COST.ruleRun + text.length * COST.character
    );
  }
}
