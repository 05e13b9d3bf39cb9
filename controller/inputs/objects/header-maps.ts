import { nameOf } from '../../model/names.ts';
import { definedIn, withSnippetNames } from '../../settings/snippet-variables.ts';
import { parameterName } from '../../settings/table/fastcgi.ts';
import type { Settings } from '../../settings/table/index.ts';
import { type Header, type Text, headerName, parseText } from '../../settings/text.ts';
import { BadValue, NOWHERE, type Reference, plainText } from '../../settings/values.ts';
import type { Lookup } from './lookup.ts';
import { Unusable } from './unusable.ts';

/** The headers in these ConfigMaps. A missing ConfigMap or a bad header goes to `fault`, and the others are kept. */
export function headersOf(
  lookup: Lookup,
  references: readonly Reference[] | undefined,
  fault: (error: Unusable) => void,
  parse: (value: string) => Text = parseText,
): Header[] {
  const guarded = <T>(reference: Reference, read: () => T[]): T[] => {
    try {
      return read();
    } catch (error) {
      if (error instanceof Unusable) fault(error);
      else if (error instanceof BadValue) {
        const message = `ConfigMap ${nameOf(reference)} has a bad header (${error.message}); correct it`;
        fault(new Unusable('InvalidSetting', message));
      } else throw error;
      return [];
    }
  };
  return (references ?? []).flatMap((reference) =>
    guarded(reference, () => Object.entries(lookup.need('ConfigMap', reference).data ?? {}))
      .sort(([a], [b]) => (a < b ? -1 : 1))
      .flatMap(([name, value]) =>
        guarded(reference, () => [{ name: headerName.parse(name, NOWHERE), value: parse(String(value).trim()) }]),
      ),
  );
}

/** A tenant's response headers without variables, as far as the administrator allows them. */
export function literalHeaders(s: Settings, lookup: Lookup, fault: (error: Unusable) => void): Header[] {
  const allowed = s.allowedResponseHeaders?.map((name) => name.toLowerCase());
  const parse = (value: string) => (value === '' ? [] : [plainText.parse(value, NOWHERE)]);
  return headersOf(lookup, s.literalResponseHeadersFrom, fault, parse).filter(({ name }) => {
    if (allowed?.includes(name.toLowerCase()) ?? true) return true;
    fault(new Unusable('InvalidSetting', `The administrator has not allowed the response header ${name}; remove it`));
    return false;
  });
}

/** Reads a header's value, in which the variables that the snippets of these settings define are known too. */
export function parserFor(...layers: Settings[]): (value: string) => Text {
  return (value) => parseText(withSnippetNames(value, () => layers.flatMap(definedIn)));
}

/** The application could run another script without one of them, so it throws `Unusable` for a bad one. */
export function fastcgiParameters(s: Settings, lookup: Lookup, parse: (value: string) => Text = parseText): Header[] {
  const { backendFastcgi, fastcgiParamsFrom: reference, fastcgiParams = [] } = s;
  if (!backendFastcgi || !reference) return fastcgiParams;
  const entries = Object.entries(lookup.need('ConfigMap', reference).data ?? {}).sort(([a], [b]) => (a < b ? -1 : 1));
  try {
    const shared = entries.map(([name, value]) => ({
      name: parameterName.parse(name, NOWHERE),
      value: parse(String(value).trim()),
    }));
    return [...shared, ...fastcgiParams];
  } catch (error) {
    if (!(error instanceof BadValue)) throw error;
    throw new Unusable(
      'InvalidSetting',
      `ConfigMap ${nameOf(reference)} has a bad parameter (${error.message}); correct it`,
    );
  }
}
