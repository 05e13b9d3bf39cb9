import type { Args } from '../../../config/args.ts';
import type { Config } from '../../../config/config.ts';
import { ConfigError } from '../../../config/diagnostics.ts';
import type { GlobalConfig } from '../../../config/global.ts';
import type { Keyword } from '../../../config/keywords.ts';
import { parseInteger } from '../../../config/values.ts';
import { issuerOf, type KeyPair } from '../key-pair.ts';
import type { OcspUpdateGlobals, TlsGlobals } from '../settings.ts';

function row(
  name: string,
  usage: string,
  doc: string,
  read: (args: Args) => Partial<OcspUpdateGlobals>,
): Keyword<GlobalConfig> {
  return { name, args: usage, doc, parse: ({ tls }, args) => void Object.assign(tls.ocspUpdate, read(args)) };
}

function readProxy(args: Args): Partial<OcspUpdateGlobals> {
  const text = args.next('an address');
  const [, v6, host = v6, port = '80'] = /^(?:\[([\da-f:]+)\]|([\w.-]+))(?::(\d+))?$/i.exec(text) ?? [];
  if (host === undefined) throw new ConfigError(`'${text}' is not a host with an optional port`);
  return { proxy: { host, port: parseInteger(port, 1, 65535) } };
}

const LONGEST_DELAY = 86_400 * 24;

export const OCSP_UPDATE_KEYWORDS: readonly Keyword<GlobalConfig>[] = [
  row('ocsp-update.mode', 'on|off', 'Sets `ocsp-update` for the certificates that do not say.', (args) => ({
    byDefault: args.onOff(),
  })),
  row('ocsp-update.disable', 'on|off', 'Fetches no OCSP response, whatever else the config says.', (args) => ({
    disabled: args.onOff(),
  })),
  row('ocsp-update.httpproxy', '<host>[:<port>]', 'Asks OCSP responders through this HTTP proxy.', readProxy),
  ...['', 'tune.ssl.'].flatMap((prefix) => [
    row(`${prefix}ocsp-update.mindelay`, '<seconds>', 'Sets the least time between updates (default 300).', (args) => ({
      minDelay: args.integer(0, LONGEST_DELAY),
    })),
    row(`${prefix}ocsp-update.maxdelay`, '<seconds>', 'Sets the most time between updates (default 3600).', (args) => ({
      maxDelay: args.integer(0, LONGEST_DELAY),
    })),
  ]),
];

export function checkOcspDelays({ tls: { ocspUpdate } }: GlobalConfig): void {
  const { minDelay, maxDelay } = ocspUpdate;
  if (minDelay > maxDelay)
    throw new ConfigError(`'ocsp-update.mindelay' (${minDelay}) is above 'ocsp-update.maxdelay' (${maxDelay})`);
}

export const updatesOcsp = (pair: KeyPair, globals: TlsGlobals): boolean =>
  pair.ocspUpdate ?? globals.ocspUpdate.byDefault;

/** A certificate that names no responder is left alone, but one that does must come with its issuer. */
export function checkUpdatable(pair: KeyPair, globals: TlsGlobals): void {
  if (updatesOcsp(pair, globals) && !issuerOf(pair) && pair.leaf.ocspUrl !== undefined)
    throw new ConfigError(`'${pair.name}' has an OCSP auto-update set to 'on' but its issuer could not be found`);
}

/** A certificate has one OCSP response, so all that use it must agree on whether it is updated. */
export function checkSameUpdate(earlier: KeyPair, wanted: boolean | undefined, globals: TlsGlobals): void {
  const { byDefault } = globals.ocspUpdate;
  if (updatesOcsp(earlier, globals) === (wanted ?? byDefault)) return;
  const word = (on: boolean): string => (on ? 'on' : 'off');
  const say = (on: boolean | undefined): string =>
    on === undefined ? `'default' (ocsp-update.mode ${word(byDefault)})` : `'${word(on)}'`;
  throw new ConfigError(
    `'${earlier.name}' is already defined with a different parameter 'ocsp-update' : previously ${say(earlier.ocspUpdate)} vs ${say(wanted)}`,
  );
}

/** Compares what a listener says of `ocsp-update` with every other use of the same certificates. */
export function checkUpdatesAgree(own: ReadonlyMap<string, KeyPair>, config: Config): void {
  const binds = [...config.frontends.values()].flatMap((frontend) => frontend.binds);
  for (const { entries } of binds.flatMap(({ tls }) => tls?.lists ?? [])) {
    for (const { pair } of entries) {
      const mine = own.get(pair.name);
      if (mine) checkSameUpdate(mine, pair.ocspUpdate, config.global.tls);
    }
  }
}
