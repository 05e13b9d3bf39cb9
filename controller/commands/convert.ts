import { stringify } from 'yaml';
import { type Conversion, convertIngresses } from '../convert/convert.ts';
import { titleOf } from '../explain/inspect.ts';
import type { ConvertFlags } from './flags.ts';
import { takeSnapshot } from './snapshot.ts';
import { printable } from './terminal.ts';

/** The output is complete, and differs from the Ingresses in what its comments say. */
const DIFFERS = 2;

export function differenceLines({ differences }: Conversion): string[] {
  return differences.map(({ object, message }) =>
    printable(`${titleOf(object)}: ${message}`).replace(/[\u2028\u2029]/g, ' '),
  );
}

/** kubectl reads YAML 1.1, in which words such as `on` and `no` need quotes. */
export function asYaml(conversion: Conversion): string {
  const comments = differenceLines(conversion).map((line) => `# ${line}\n`);
  const options = { version: '1.1', aliasDuplicateObjects: false, lineWidth: 0 } as const;
  return [
    ...(comments.length > 0 ? ['# Not carried over:\n', ...comments] : []),
    ...conversion.manifests.map((manifest) => `---\n${stringify(manifest, options)}`),
  ].join('');
}

export async function convert(flags: ConvertFlags): Promise<void> {
  const { store, options, errors } = await takeSnapshot(flags);
  // An object that was not read may be the one that protects a path of another.
  if (errors.length > 0)
    throw new Error(`nothing is converted, because some objects cannot be read:\n${errors.join('\n')}`);
  const conversion = convertIngresses(store, options, flags);
  if (conversion.manifests.length + conversion.differences.length === 0)
    throw new Error(
      `there is no Ingress of class ${flags.ingressClass.join(' or ')}; add --all-classes to convert the others`,
    );
  process.stdout.write(asYaml(conversion));
  for (const line of differenceLines(conversion)) console.error(`not carried over: ${line}`);
  if (conversion.differences.length > 0) process.exitCode = DIFFERS;
}
