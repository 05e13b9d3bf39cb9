import { ANY_HOST } from '../../model/routes.ts';

/** Whether every name that `name` stands for is one that `wider` stands for. A wildcard takes any number of labels. */
export function covers(wider: string, name: string): boolean {
  return wider === ANY_HOST || wider === name || (wider.startsWith('*') && name.endsWith(wider.slice(1)));
}

export function intersection(a: string, b: string): string | undefined {
  return covers(a, b) ? b : covers(b, a) ? a : undefined;
}

/** All that cover the name, from the name itself to `ANY_HOST`. */
export function widening(name: string): string[] {
  const labels = name.split('.');
  return [...new Set([name, ...labels.map((_, index) => ['*', ...labels.slice(index + 1)].join('.'))])];
}
