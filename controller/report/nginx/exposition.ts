export const PREFIX = 'nginx_ingress_controller_';

export type Labels = Record<string, string>;

export function labelText(labels: Labels): string {
  const quote = (text: string) => `"${text.replace(/["\\]/g, '\\$&').replaceAll('\n', '\\n')}"`;
  return Object.entries(labels)
    .map(([name, value]) => `${name}=${quote(value)}`)
    .join(',');
}

export function heading(name: string, type: 'counter' | 'gauge' | 'histogram' | 'summary', help: string): string {
  return `# HELP ${PREFIX}${name} ${help}\n# TYPE ${PREFIX}${name} ${type}\n`;
}

/** A metric in the text format of Prometheus, or nothing if it has no samples. */
export function family(name: string, type: 'counter' | 'gauge', help: string, samples: [Labels, number][]): string {
  const lines = samples.map(([labels, value]) => `${PREFIX}${name}{${labelText(labels)}} ${value}\n`);
  return lines.length > 0 ? heading(name, type, help) + lines.join('') : '';
}
