export type Value = string | number | null | undefined;

/** A column of `show stat`, or a line of `show info`. */
export interface Field {
  name: string;
  position: number;
  /** The origin, nature and scope, a letter each, as HAProxy's typed output has them. */
  tags: string;
  /** A stats file carries it. */
  persistent?: boolean;
  type: string;
  doc: string;
}

const ORIGINS: Record<string, string> = { M: 'Metric', S: 'Status', K: 'Key', C: 'Config', P: 'Product' };
const SCOPES: Record<string, string> = { P: 'Process', S: 'Service' };
const NATURES: Record<string, string> = {
  A: 'Age',
  a: 'Avg',
  C: 'Counter',
  D: 'Duration',
  G: 'Gauge',
  L: 'Limit',
  M: 'Max',
  N: 'Name',
  O: 'Output',
  R: 'Rate',
};

export function typedValue({ tags, persistent, type, doc }: Field, value: Value, described: boolean): string {
  return `${tags}${persistent ? 'P' : 'V'}:${type}:${value}${described ? `:"${doc}"` : ''}\n`;
}

export function jsonValue({ name, position, tags, type }: Field, value: Value): object {
  return {
    field: { pos: position, name },
    processNum: 1,
    tags: { origin: ORIGINS[tags[0]!], nature: NATURES[tags[1]!], scope: SCOPES[tags[2]!] },
    value: { type, value },
  };
}

const record = (properties: Record<string, object>): object => ({
  type: 'object',
  properties,
  required: Object.keys(properties),
});
const choice = (values: string[]): object => ({ type: 'string', enum: values });
const COUNT = { type: 'integer', minimum: 0 };
const ENTRY = {
  field: record({ pos: COUNT, name: { type: 'string' } }),
  processNum: COUNT,
  tags: record({
    origin: choice(Object.values(ORIGINS)),
    nature: choice(Object.values(NATURES)),
    scope: choice(Object.values(SCOPES)),
  }),
  value: record({ type: choice(['s32', 'u32', 'u64', 'str']), value: { type: ['integer', 'string'] } }),
};
const OWNER = { objType: choice(['Frontend', 'Backend', 'Listener', 'Server']), proxyId: COUNT, id: COUNT };

/** Of the JSON that `show info` and `show stat` print. */
export const JSON_SCHEMA = JSON.stringify({
  $schema: 'http://json-schema.org/draft-04/schema#',
  anyOf: [
    { title: 'Info', type: 'array', items: record(ENTRY) },
    { title: 'Stat', type: 'array', items: { type: 'array', items: record({ ...OWNER, ...ENTRY }) } },
  ],
});
