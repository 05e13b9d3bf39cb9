import { isHostName, normaliseName } from '../../protocols/dns.ts';

/** How a name that does not end in a dot is completed, as resolv.conf(5) describes it. */
export interface SearchList {
  readonly domains: readonly string[];
  /** A name with at least this many dots is tried as it is before the domains, and any other after them. */
  readonly ndots: number;
}

export const NO_SEARCH: SearchList = { domains: [], ndots: 1 };

const MOST_DOTS = 15;

export function parseSearchList(resolvConf: string): SearchList {
  let { domains, ndots } = NO_SEARCH;
  for (const line of resolvConf.split('\n')) {
    const [keyword, ...words] = line
      .replace(/[#;].*/, '')
      .trim()
      .split(/\s+/);
    if (keyword === 'search' || keyword === 'domain') domains = words.filter(isHostName).map(normaliseName);
    if (keyword !== 'options') continue;
    for (const word of words) if (/^ndots:\d+$/.test(word)) ndots = Math.min(Number(word.slice(6)), MOST_DOTS);
  }
  return { domains, ndots };
}

/** The full names to ask for, in order. */
export function candidatesFor(name: string, { domains, ndots }: SearchList): string[] {
  if (!isHostName(name)) return [];
  const plain = normaliseName(name);
  if (name.endsWith('.')) return [plain];
  const completed = domains.map((domain) => `${plain}.${domain}`).filter((each) => isHostName(`${each}.`));
  return plain.split('.').length > ndots ? [plain, ...completed] : [...completed, plain];
}
