/** One metric in the text format of Prometheus. The samples are what follows the name on each line. */
export interface Family {
  name: string;
  type?: 'histogram' | 'counter';
  help: string;
  samples(): Iterable<string>;
}

export const quote = (text: string): string => `"${text.replace(/["\\]/g, '\\$&').replaceAll('\n', '\\n')}"`;
